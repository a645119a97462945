"""`minimize`: one call, with SciPy's conventions."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import jax
import numpy as np

from evojax_opt.core import errors
from evojax_opt.core.errors import InputError, KeywordError, brief
from evojax_opt.core.host import HostProblem
from evojax_opt.core.problem import Evaluation, Problem
from evojax_opt.core.stops import Status, default_budget
from evojax_opt.execution.loop import Setup
from evojax_opt.execution.result import Result
from evojax_opt.execution.solve import collect
from evojax_opt.execution.stepper import Pause, Stepper
from evojax_opt.frontends import conventions
from evojax_opt.frontends.functions import Functions, Map, mapping, why_not_traceable
from evojax_opt.frontends.outcome import Tally, describe, scipy_result
from evojax_opt.frontends.relay import relayed

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

P = ParamSpec("P")
R = TypeVar("R")
Callback = Callable[["OptimizeResult"], bool]

_STOPPED = "the callback asked to stop"
_ALL_GENERATIONS = 2**31 - 1
_INSTEAD = {
    "give a budget as max_evals, or a goal as target": "maxiter maxfun tol atol options",
    "derivatives come from autodiff or from differences": "jac hess hessp",
    "set a method's options as in method={'name': 'de', 'pop_size': 50}": (
        "strategy popsize mutation recombination updating init polish"
    ),
    "print from a callback": "disp",
}


def _taking_scipys_calls(function: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(function)
    def adapted(*args: Any, **kwargs: Any) -> R:
        # scipy.optimize.minimize has x0 second, and names its bounds.
        if len(args) == 2 and "bounds" in kwargs and "x0" not in kwargs:
            kwargs["x0"] = args[-1]
            args = args[:1]
        for theirs, ours in (("rng", "seed"), ("func", "fun")):
            if theirs in kwargs and ours not in kwargs:
                kwargs[ours] = kwargs.pop(theirs)
        for advice, keywords in _INSTEAD.items():
            for keyword in kwargs.keys() & keywords.split():
                raise KeywordError(f"minimize takes no {keyword}; {advice}")
        return function(*args, **kwargs)

    return adapted


@_taking_scipys_calls
@errors.suggests_keywords
def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    constraints: Any = (),
    x0: Any = None,
    integrality: Any = None,
    method: Any = "auto",
    max_evals: int | None = None,
    seed: Any = 0,
    *,
    args: Any = (),
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
    workers: Any = 1,
    target: float | None = None,
    equality_tolerance: float = 1e-4,
    compiled: bool | None = None,
) -> "OptimizeResult":
    """Find the global minimum of `fun(x, *args)` within bounds and under constraints.

    A function that returns a JAX array is compiled and differentiated. Any other is called once
    for each evaluation, on this thread. If it raises, or on Ctrl-C, the exception comes back as
    itself, with the best point so far as its `partial_result`.

    Args:
        bounds: a finite `(low, high)` for each variable, or a `scipy.optimize.Bounds`.
        constraints: `NonlinearConstraint`, `LinearConstraint`, or dicts whose "ineq" means >= 0.
        x0: the first point to evaluate.
        integrality: which variables take whole values only.
        method: an algorithm, its name, or a mapping with `name` and its options.
        max_evals: the budget; by default 10,000 for each variable, and at least 20,000.
        seed: a number, a NumPy generator, or None for a fresh one.
        callback: called after each generation with `intermediate_result`, if that is the name of
            its argument, and else with the best x. It stops the run by returning True or by
            raising `StopIteration`.
        vectorized: the functions take S points at once, as an array of shape (D, S).
        workers: processes to evaluate in, -1 for one a core, or a function like `map`.
        target: stop once a feasible value is this low.
        equality_tolerance: how far an equality may be off.
        compiled: False never traces the functions, and True always does.

    Returns:
        `x`, `fun`, `nfev`, `nit`, `success`, `message`, `violation` (summed, past the tolerance),
        `maxcv` (the largest, with none), `method` (what ran) and `compiled`.

    Example:
        >>> found = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], method="de", max_evals=2000)
        >>> found.x.round(3), found.nfev, found.success
        (array([1.]), 2000, True)
    """
    if not callable(fun):
        raise InputError(f"fun must be a function, got {brief(fun)}")
    lower, upper = conventions.bounds_of(bounds, x0)
    seed, limits = conventions.seed_of(seed), conventions.constraints_of(constraints)
    options = {"integrality": integrality, "equality_tolerance": equality_tolerance}
    shape = HostProblem(lower, upper, inequalities=0, equalities=0, **options)
    if x0 is None:
        x0 = np.random.default_rng(seed).uniform(shape.lower, shape.upper)
    x0 = conventions.rounded_start(x0, shape.integrality)
    budget = default_budget(shape.dim) if max_evals is None else max_evals
    stops = {"max_evals": budget, "target": target, "generations": None, "stagnation": None}

    def setup_of(problem: Problem) -> Setup:
        return Setup.checked(problem, method, x64=True, x0=x0, **stops)

    # Every argument is checked before the first call, which may be dear.
    x0, notify = setup_of(shape).x0, _notifier(callback)
    compiled = None if compiled is None else errors.true_or_false("compiled", compiled)
    parallel = callable(workers) or workers != 1
    if errors.true_or_false("vectorized", vectorized) and parallel:
        warnings.warn("with workers, the functions get one point at a time", stacklevel=4)
    objective = conventions.Call(fun, conventions.as_args(args))
    functions = Functions([objective, *(c.function for c in limits)], vectorized and not parallel)
    with mapping(workers) as mapper:
        functions, first, uses_jax = functions.first_call(x0)
        layout = conventions.Layout(limits, [len(values) for values in first[1:]])
        if compiled or (compiled is None and uses_jax and not parallel):
            build = functools.partial(functions.traced, layout, lower, upper, **options)
            if (obstacle := why_not_traceable(build)) is None:
                return _run_compiled(setup_of(build()), seed, notify)
            if compiled:
                raise InputError(f"the functions cannot be compiled: {obstacle}")
        counts = dict(zip(("inequalities", "equalities"), layout.counts, strict=True))
        run = _PlainRun(setup_of(HostProblem(lower, upper, **counts, **options)), functions, layout)
        return run.to_end(first, seed, mapper, notify)


def _notifier(callback: Any) -> Callback | None:
    """The callback as a function of a result that says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be a function, got {brief(callback)}")
    try:
        takes = inspect.signature(callback).parameters
    except ValueError:
        takes = {}  # type: ignore[assignment]

    def notify(result: "OptimizeResult") -> bool:
        try:
            if "intermediate_result" in takes:
                return bool(callback(intermediate_result=result))
            # differential_evolution also passes how near it is to a stop that we do not have.
            needed = [p for p in takes.values() if p.default is p.empty and "*" not in str(p)]
            return bool(callback(result.x, 0.0) if len(needed) == 2 else callback(result.x))
        except StopIteration:
            return True

    return notify


def _run_compiled(setup: Setup, seed: int, notify: Callback | None) -> "OptimizeResult":
    with jax.enable_x64(True):
        labels = {"method": describe(setup), "compiled": True}

    def converted(result: Result, ending: str | None = None) -> "OptimizeResult":
        values = Evaluation(result.f, result.g, result.h, result.violation)
        counts = {"nfev": int(result.evals), "nit": int(result.generations)}
        ending_or_status = ending or Status(int(result.status))
        return scipy_result(result.x, values, ending_or_status, **counts, **labels)

    if notify is None:
        [[runs]], _ = collect([(setup,)], runs=1, seed=seed, x64=True, progress=False)
        return converted(jax.tree.map(lambda rows: rows[0], runs))
    stepper, state = Stepper(setup, seed), None
    while True:
        pause = stepper.advance(state, 1)
        state, result = pause.state, stepper.result(pause)
        if notify(converted(result)) and not pause.finished:
            return converted(result, _STOPPED)
        if pause.finished:
            return converted(result)


class _PlainRun:
    """A run whose points are evaluated by calling the user's functions."""

    def __init__(self, setup: Setup, functions: Functions, layout: conventions.Layout) -> None:
        assert isinstance(setup.problem, HostProblem)
        self._setup, self._functions, self._layout = setup, functions, layout
        self._tally, self._method = Tally(setup.problem), describe(setup)
        self._generations = 0
        self._sizes: list[int] = []

    def to_end(
        self, first: list[np.ndarray], seed: int, mapper: Map, notify: Callback | None
    ) -> "OptimizeResult":
        self._sizes = [part.size for part in first]
        known = self._entered(self._setup.x0[None], [first])
        try:
            return self._result(self._served(known, seed, mapper, notify))
        except BaseException as error:
            with contextlib.suppress(AttributeError):
                error.partial_result = self._result(f"stopped by {type(error).__name__}")  # type: ignore[attr-defined]
                error.add_note("The best point so far is in this exception's `partial_result`.")
            raise

    def _served(
        self, known: np.ndarray, seed: int, mapper: Map, notify: Callback | None
    ) -> Status | str:
        """Answer the program until the run ends. `known` holds the values at x0."""
        stepper, pace = Stepper(self._setup, seed), 1 if notify else _ALL_GENERATIONS
        with relayed(stepper, self._tally.problem, pace) as (next_event, reply):
            while True:
                event = next_event()
                if isinstance(event, Pause):
                    result = stepper.result(event)
                    self._generations, status = int(result.generations), Status(int(result.status))
                    stops = notify is not None and notify(self._result(status))
                    if event.finished or stops:
                        return status if event.finished else _STOPPED
                    reply(True)
                    continue
                rows = known if np.array_equal(event[0], self._setup.x0) else known[:0]
                points, known = event[len(rows) :], known[:0]
                reply(np.vstack([rows, self._evaluated(points, mapper)]) if len(points) else rows)

    def _evaluated(self, points: np.ndarray, mapper: Map) -> np.ndarray:
        answers = []
        try:
            for parts in self._functions.batch(points, mapper):
                if (sizes := [part.size for part in parts]) != self._sizes:
                    raise InputError(
                        f"the constraints gave {sizes[1:]} values, but {self._sizes[1:]} at first"
                    )
                answers.append(parts)
        finally:
            # Those before a failure count too.
            rows = self._entered(points, answers) if answers else points[:0]
        return rows

    def _entered(self, points: np.ndarray, answers: list[list[np.ndarray]]) -> np.ndarray:
        """A row of f, g and h for each answer."""
        joined = np.array([np.concatenate(parts, axis=None) for parts in answers])
        f, values, layout = joined[:, :1], joined[:, 1:], self._layout
        rows = np.hstack([f, *layout.inequalities(values), layout.equalities(values)])
        self._tally.enter(points, rows)
        return rows

    def _result(self, ending: Status | str) -> "OptimizeResult":
        tally, counts = self._tally, {"nfev": self._tally.evals, "nit": self._generations}
        return scipy_result(
            tally.x, tally.values, ending, **counts, method=self._method, compiled=False
        )
