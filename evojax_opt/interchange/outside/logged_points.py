"""A check that a log is of the study's problem, by evaluating a point that it holds."""

import math

import jax
import numpy as np

from evojax_opt.core.problem import Problem
from evojax_opt.core.suites import get_problem
from evojax_opt.errors import InputError
from evojax_opt.interchange.outside.entries import Heading, Point, Run, StudyProblem
from evojax_opt.interchange.outside.matching import instance_of
from evojax_opt.interchange.outside.request import Request
from evojax_opt.interchange.outside.scales import is_pooled

# The other program may have worked in float32.
_SHARE_OF_VALUE = 1e-4
_SHARE_OF_F = 1e-6
_SHARE_OF_X = float(np.finfo(np.float32).eps)
_PROBES = 32
# A best value is an extreme, and so lies further out than any of a few probes.
_REACH = 4


class PointChecker:
    """Checks each run, but only one under each heading where the function may be expensive."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._instances: dict[tuple[str, int, int], Problem] = {}
        self._checked: set[tuple[str, int, Heading]] = set()

    def checked(self, problem: StudyProblem, run: Run, heading: Heading) -> Run:
        """The run's `quantity` must be settled."""
        if problem.given is None:
            return run
        is_constrained = bool(problem.given.inequalities or problem.given.equalities)
        if run.beats_its_best and (is_constrained or problem.given.noisy):
            raise InputError(
                f"a row beats the best value in the index, and {problem} is constrained or "
                "noisy, so the run's result is unknown; give the final results as a CSV file"
            )
        point, given = run.point, self._ran_on(problem, heading.instance)
        # A log does not say how its coordinates stand for named variables.
        if point is None or given is None or given.space is not None:
            return run
        if not np.isfinite([*point.x, point.value]).all():
            return run
        is_outside = ((point.x < given.lower) | (point.x > given.upper)).any()
        if is_outside and problem.name.startswith("bbob/") and run.optimum is None:
            return _with_penalty(run, given, point)
        key = problem.label, problem.dim, heading
        if given.is_benchmark or is_constrained or key not in self._checked:
            self._checked.add(key)
            _compare(problem, given, point, str(run.quantity))
        return run

    def _ran_on(self, problem: StudyProblem, instance: int | None) -> Problem | None:
        """The study's problem or, where instances are pooled, the run's own instance of it."""
        if not is_pooled(problem, self._request) or instance == instance_of(problem):
            return problem.given
        if not instance or not problem.name.startswith("bbob/"):
            return None
        key = problem.name, problem.dim, instance
        if key not in self._instances:
            self._instances[key] = get_problem(problem.name, dim=problem.dim, instance=instance)
        return self._instances[key]


def _with_penalty(run: Run, given: Problem, point: Point) -> Run:
    """ioh logs its `raw_y` before it adds BBOB's penalty for leaving the box."""
    if run.trail is None or run.value != point.value:
        return run
    offset = (given.optimum or 0.0) if run.quantity == "error" else 0.0
    value = float(given.evaluate(point.x).f) - offset
    if value <= run.value + _SHARE_OF_F * (1 + abs(offset)):
        return run
    return run._replace(value=value, trail=run.trail._replace(best=np.fmax(run.trail.best, value)))


def _compare(problem: StudyProblem, given: Problem, point: Point, quantity: str) -> None:
    def evaluated(x: np.ndarray, draw: int) -> tuple[float, float]:
        """The value as a log would have it, and the violation."""
        try:
            values = given.evaluate(x, jax.random.key(draw) if given.noisy else None)
        except Exception as error:
            raise InputError(f"{problem} fails at the run's point: {error}") from error
        return sign * (float(values.f) - offset), float(values.violation)

    offset = (given.optimum or 0.0) if quantity == "error" else 0.0
    sign = -1 if quantity == "error" and given.maximize else 1
    value, violation = evaluated(point.x, 0)
    margin = _SHARE_OF_VALUE * abs(point.value) + _SHARE_OF_F * (1 + abs(offset))
    gap, spread = abs(value - point.value), 0.0
    # Probes show how far the lost digits of x, and any noise, can move the value.
    steps = np.maximum(point.rounding, _SHARE_OF_X * np.abs(point.x)) * ~given.integrality
    lower, upper = np.minimum(given.lower, point.x), np.maximum(given.upper, point.x)
    for draw, signs in enumerate(np.random.default_rng(0).choice([-1, 1], (_PROBES, given.dim)), 1):
        if gap <= margin + _REACH * spread and violation == 0:
            return
        near, near_violation = evaluated(np.clip(point.x + signs * steps, lower, upper), draw)
        violation = min(violation, near_violation)
        if math.isfinite(near - value):
            spread = max(spread, abs(near - value))
    if not gap <= margin + _REACH * spread:
        raise InputError(
            f"it logs {quantity} = {point.value:.8g} at a point where {problem} has {value:.8g}, "
            "so they are different problems. Check its suite, instance and options, and the key "
            "values; the key problem chooses the other functions"
        )
    if violation != 0:
        raise InputError(
            f"its best point breaks the constraints of {problem} by {violation:.3g}, and a log "
            "counts every run as feasible; give the results as a CSV file with a column violation"
        )
