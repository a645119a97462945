"""Ask and tell, for evaluations that are made elsewhere."""

from typing import TYPE_CHECKING, Any

import numpy as np

import evojax_opt.errors as errors
from evojax_opt.api import conventions
from evojax_opt.api.bounds import as_given, domain_of, vector_of
from evojax_opt.core.host import HostProblem
from evojax_opt.core.stops import Status
from evojax_opt.errors import InputError, brief
from evojax_opt.files.text import as_path
from evojax_opt.objective.called import unmasked
from evojax_opt.search.dialogue import Dialogue
from evojax_opt.search.earlier import Evaluated, checked
from evojax_opt.search.outcome import describe, scipy_result, split
from evojax_opt.storage import optimizer_file

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MOST_CONSTRAINTS = 1_000_000


class Optimizer:
    """Any algorithm, with the evaluations left to you: `ask` for points, then `tell` their values.

    Args:
        inequalities, equalities: how many values of g <= 0 and of h = 0 each point has.
        bounds, x0, integrality, method, max_evals, seed: as for `minimize`.
        equality_tolerance: how far an equality may be off. By default it is as for a `Problem`, and
            the first points that are asked for measure the equalities' scales.
        evaluated: earlier points and their values, as `(xs, f)`, `(xs, f, g)` or `(xs, f, g, h)`.
        noisy: whether a point's values vary. By default, they do once a repeat shows it.

    Examples:
        >>> optimizer = Optimizer([(-5, 5)], method="de", max_evals=2000)
        >>> while not optimizer.done:
        ...     optimizer.tell([(x[0] - 1) ** 2 for x in optimizer.ask()])
        >>> optimizer.result().x.round(3)
        array([1.])
    """

    @errors.suggests_keywords
    def __init__(
        self,
        bounds: Any = None,
        *,
        inequalities: int = 0,
        equalities: int = 0,
        x0: Any = None,
        integrality: Any = None,
        method: Any = "auto",
        max_evals: int | None = None,
        seed: Any = 0,
        equality_tolerance: float | None = None,
        evaluated: Any = None,
        noisy: bool | None = None,
    ) -> None:
        problem = HostProblem(
            domain_of(bounds, x0),
            inequalities=errors.whole_number("inequalities", inequalities, 0, _MOST_CONSTRAINTS),
            equalities=errors.whole_number("equalities", equalities, 0, _MOST_CONSTRAINTS),
            integrality=integrality,
            equality_tolerance=equality_tolerance,
        )
        noisy = None if noisy is None else errors.true_or_false("noisy", noisy)
        problem.noisy, x0 = bool(noisy), None if x0 is None else vector_of(problem, "x0", x0)
        setup = conventions.setup_of(problem, method, x0, max_evals)
        self._dialogue = Dialogue(setup, conventions.seed_of(seed), setup.stops.max_evals, noisy)
        self._dialogue.is_measuring = equality_tolerance is None and problem.counts[1] > 0
        if evaluated is not None:
            points, values = checked(evaluated, problem, most_parts=4)
            if len(points):
                rows = self._rows([*values, None, None][:3], len(points))
                self._dialogue.start_from(Evaluated(points, rows), paid=0)

    def _rows(self, values: Any, count: int) -> np.ndarray:
        given = zip("fgh", values, (1, *self._dialogue.problem.counts), strict=True)
        return np.hstack([_columns(name, each, count, width) for name, each, width in given])

    @property
    def done(self) -> bool:
        """Whether the budget is spent, the space is covered or the algorithm has stopped itself."""
        return self._dialogue.find_next() is None

    def ask(self) -> Any:
        """The points to evaluate, one a row. They stay the same until they are told.

        For named variables, they are a list with a dict, or another pytree, for each point.
        """
        dialogue = self._dialogue
        if (points := dialogue.find_next()) is None:
            raise InputError(f"there is nothing more to ask: {dialogue.status.message}")
        if dialogue.problem.space is None:
            return np.array(points)
        return [as_given(dialogue.problem, x) for x in points]

    def tell(self, f: Any, g: Any = None, h: Any = None) -> None:
        """Give the values at the points asked, in their order. NaN marks a failed evaluation.

        Args:
            f: the objective at each point.
            g, h: a row of inequalities, and one of equalities, for each point, if there are any.
        """
        if (asked := self._dialogue.asked) is None:
            raise InputError("no points are waiting for values; call ask first")
        self._dialogue.tell(self._rows((f, g, h), len(asked)))

    def result(self) -> "OptimizeResult":
        """The best point told so far, with the fields of `minimize`."""
        dialogue, tally, problem = self._dialogue, self._dialogue.tally, self._dialogue.problem
        if tally.x is None:
            raise InputError("there is no result until some values are told")
        ending = dialogue.status if self.done else Status.RUNNING
        x, row = (tally.x, tally.row) if dialogue.estimate is None else dialogue.estimate[:2]
        return scipy_result(
            as_given(problem, x),
            split(np.asarray(row), problem.counts[0], problem.equality_tolerance),
            ending,
            dialogue.estimate,
            nfev=tally.evals,
            nit=dialogue.generations,
            method=describe(dialogue.setup),
            compiled=False,
        )

    def save(self, path: Any) -> None:
        """Write the whole state, with any points that are waiting, to one file."""
        optimizer_file.save(self._dialogue, as_path("path", path))

    @classmethod
    def load(
        cls, path: Any, *, method: Any = None, bounds: Any = None, x0: Any = None
    ) -> "Optimizer":
        """The optimizer in a saved file.

        Args:
            method: give it again if it was your own code.
            bounds, x0: give them again if the variables held objects other than numbers, strings
                and tuples, or were held in anything but lists, tuples and dicts.
        """
        domain = None if bounds is None and x0 is None else domain_of(bounds, x0)
        self = cls.__new__(cls)
        self._dialogue = optimizer_file.load(as_path("path", path), method, domain)
        return self


def _columns(name: str, values: Any, count: int, width: int) -> np.ndarray:
    if values is None and width == 0:
        return np.zeros((count, 0))
    errors.refuse_complex(name, values)
    try:
        array = np.array(unmasked(values), float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, got {brief(values)}") from None
    one_axis = array.ndim < 2 and 1 in (count, width) and array.size == count * width
    if values is None or not (one_axis or array.shape == (count, width)):
        wanted = (count,) if name == "f" else (count, width)
        got = "nothing" if values is None else f"shape {array.shape}"
        raise InputError(
            f"{name} must have shape {wanted}, for the {count} point(s) asked; got {got}"
        )
    return array.reshape(count, width)
