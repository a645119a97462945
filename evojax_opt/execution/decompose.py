"""`decompose`: a problem's groups of variables, outside any run."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from evojax_opt.core import draws, errors
from evojax_opt.core.catalog import name_of
from evojax_opt.core.errors import InputError, brief
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.ledger import Ledger
from evojax_opt.core.precision import unconverted
from evojax_opt.core.problem import Problem
from evojax_opt.core.stops import Stops
from evojax_opt.decomposition.group_difference import Gauge
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.execution import placement, tuning
from evojax_opt.execution.fingerprint import fingerprint
from evojax_opt.execution.program import run_key
from evojax_opt.execution.solve import MAX_SEED


class Accuracy(NamedTuple):
    """Shares of the pairs judged rightly: of the interacting ones (rho1), of the independent ones
    (rho2) and of all (rho3). NaN where there is no such pair."""

    interacting: float
    independent: float
    overall: float
    same_groups: bool


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """Variables, counted from 0, by the groups that they fall in.

    Attributes:
        groups: arrays of two or more variables, in the order of their first.
        separable: the variables that are in no group.
        evals: what finding them cost.
    """

    groups: list[np.ndarray]
    separable: np.ndarray
    evals: int
    method: str
    _direct: np.ndarray | None = None

    def __repr__(self) -> str:
        counts = f"{len(self.groups)} groups, {self.separable.size} separable, {self.evals} evals"
        return f"Decomposition({self.method}: {counts})"

    @property
    def interactions(self) -> np.ndarray:
        """The pairs that `dg2` or `autodiff` found; from another method, those in one group."""
        if self._direct is not None:
            return self._direct
        dim = self.separable.size + sum(map(len, self.groups))
        matrix = np.zeros((dim, dim), bool)
        for group in self.groups:
            matrix[np.ix_(group, group)] = True
        np.fill_diagonal(matrix, False)
        return matrix

    def accuracy(self, known: Any) -> Accuracy:
        """Against anything with true `groups` and `interactions`, such as `known_groups` gives."""
        ours, true = self.interactions, np.asarray(known.interactions)
        if ours.shape != true.shape:
            raise InputError(f"the known groups are of {len(true)} variables, not {len(ours)}")
        pairs = ~np.eye(len(true), dtype=bool)
        kinds = (true & pairs, ~true & pairs, pairs)
        found, spared, right = (
            float((ours == true)[k].mean()) if k.any() else np.nan for k in kinds
        )
        same = set(map(frozenset, self.groups)) == set(map(frozenset, known.groups))
        return Accuracy(found, spared, right, same)


def _outside_a_run(problem: Problem, seed: Any, work: Callable[[Any, Evaluator], Any]) -> Any:
    """What `work(key, evaluator)` returns, with no budget, compiled as a run would be."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {brief(problem)}")
    if problem.variables == "permutation":
        raise InputError("the variables of a permutation cannot be split into groups")
    words = np.array(divmod(errors.whole_number("seed", seed, 0, MAX_SEED), 2**32), np.uint32)

    def whole(problem: Problem, key: jax.Array) -> Any:
        work_key, noise_key = draws.split(key)
        stops = Stops.checked(1, None, None, None, x64=True).without_budget()
        noise = jax.random.key_data(noise_key)
        return work(work_key, Evaluator(problem, stops, None, noise, Ledger.empty(problem)))

    with jax.enable_x64(True):
        problem = unconverted(problem)
        fingerprint(problem)
        inputs = jax.tree.map(jax.numpy.asarray, problem), run_key(words, np.uint32(0))
        compiled = tuning.compile_tuned(
            lambda native: jax.jit(tuning.as_one_function(whole) if native else whole).lower(
                *inputs
            ),
            placement.default_device().platform,
        )
        return jax.device_get(compiled(*inputs))


def decompose(
    problem: Problem, method: Any = "dg2", *, seed: int = 0, **options: Any
) -> Decomposition:
    """Find which variables interact, in the objective or in any constraint.

    Args:
        method: `dg2`, `autodiff`, `rdg3`, `random`, `viic`, its improved versions, or `dviic`.
        options: those of the method.

    Example:
        >>> problem = Problem(lambda x: x[0] * x[2] + x[1] ** 2 + x[3], [-1] * 4, [1] * 4)
        >>> found = decompose(problem)
        >>> found.groups, found.separable, found.evals
        ([array([0, 2])], array([1, 3]), 11)
    """
    grouping = GROUPINGS.build({"name": GROUPINGS.build(method), **options})

    def work(key: jax.Array, evaluator: Evaluator) -> Any:
        structure, evaluator = grouping.structure(key, evaluator)
        return structure, evaluator.ledger.evals

    (labels, interactions), evals = _outside_a_run(problem, seed, work)
    order = np.argsort(labels, kind="stable")
    parts = sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=min)
    separable = np.array([part[0] for part in parts if len(part) == 1], int)
    groups = [part for part in parts if len(part) > 1]
    return Decomposition(groups, separable, int(evals), name_of(grouping), interactions)


def group_difference(problem: Problem, groups: Sequence[Any], *, seed: int = 0) -> np.ndarray:
    """The `grps_diff` of the objective and of each constraint: 0 if it is a sum over the groups.

    A variable in no group is a group of its own. Differences within round-off are exactly 0.

    Example:
        >>> problem = Problem(lambda x: x[0] * x[2] + x[1] ** 2, [-1] * 3, [1] * 3)
        >>> [bool(group_difference(problem, [group]) == 0) for group in ([0, 2], [0, 1])]
        [True, False]
    """
    dim = getattr(problem, "dim", 0)
    labels = np.arange(dim)
    for number, group in enumerate(groups):
        for variable in np.ravel(group):
            variable = errors.whole_number("a group's variable", variable, 0, dim - 1)
            if labels[variable] >= dim:
                raise InputError(f"variable {variable} is in the groups twice")
            labels[variable] = dim + number
    names, labels = np.unique(labels, return_inverse=True)

    def work(key: jax.Array, evaluator: Evaluator) -> Any:
        gauge, evaluator = Gauge.drawn(key, evaluator)
        return gauge.difference(labels.astype(np.int32), len(names), evaluator)[0][:-1]

    return np.asarray(_outside_a_run(problem, seed, work))
