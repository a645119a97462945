"""SciPy's arguments, checked and put in the library's terms."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

import evojax_opt.errors as errors
from evojax_opt.algorithms.differential.lampinen import CROSSOVERS, MUTANTS, LampinenDE
from evojax_opt.core import box
from evojax_opt.errors import InputError, brief

Random = np.random.Generator | np.random.RandomState

_STRATEGIES = [mutation + crossover for mutation in MUTANTS for crossover in CROSSOVERS]
_DESIGNS = ["latinhypercube", "sobol", "halton", "random"]
_FEWEST_MEMBERS = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """The bounds, which are whole numbers for the variables that are."""

    lower: np.ndarray
    upper: np.ndarray
    integers: np.ndarray

    @property
    def searched(self) -> tuple[np.ndarray, np.ndarray]:
        """As in the evaluator, each value of an integer variable gets the same width."""
        return self.lower - 0.5 * self.integers, self.upper + 0.5 * self.integers

    def points(self, genes: np.ndarray) -> np.ndarray:
        """A new array of the points that rows of the searched box stand for."""
        if not np.count_nonzero(self.integers):
            return genes.copy()
        rounded = np.where(self.integers, np.rint(genes), genes)
        return np.minimum(np.maximum(rounded, self.lower), self.upper)  # type: ignore[no-any-return]


def space_of(bounds: Any, integrality: Any) -> Space:
    errors.refuse_complex("bounds", [getattr(bounds, side, bounds) for side in ("lb", "ub")])
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).astype(float)
        else:
            pairs = np.array(bounds, float)
    except (TypeError, ValueError):
        pairs = np.zeros(0)
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all():
        raise InputError(
            "bounds should be a sequence containing finite real valued (min, max) pairs, such as "
            f"[(-5, 5)] * 3, or a scipy.optimize.Bounds; got {brief(bounds)}"
        )
    lower, upper = box.checked_bounds(pairs.min(axis=1), pairs.max(axis=1))
    try:
        integers = np.broadcast_to(integrality if np.any(integrality) else 0, len(lower)) != 0
    except ValueError:
        raise InputError(
            f"integrality needs one flag, or one for each of the {len(lower)} variables; "
            f"got {brief(integrality)}"
        ) from None
    low, high = np.where(integers, [np.ceil(lower), np.floor(upper)], [lower, upper])
    with errors.within("One of the integrality constraints cannot hold"):
        complaint = "has no whole value between {lower} and {upper}"
        box.refuse_first(low > high, complaint, lower=lower, upper=upper)
    return Space(low, high, integers)


def algorithm_of(
    strategy: Any, mutation: Any, recombination: Any, tol: Any, atol: Any, immediate: bool
) -> LampinenDE:
    """With a callable strategy, only its survival and its stop are used."""
    name = _STRATEGIES[0] if callable(strategy) else strategy
    if not isinstance(name, str) or name not in _STRATEGIES:
        advice = errors.unknown("strategy", name, _STRATEGIES)
        raise InputError(f"Please select a valid mutation strategy: {advice}")
    try:
        scales = np.array(mutation, float).ravel()
    except (TypeError, ValueError):
        scales = np.zeros(0)
    if not scales.size or not ((scales >= 0) & (scales < 2)).all():
        raise InputError(
            "The mutation constant must be a float in [0, 2), or a (min, max) pair of them; "
            f"got {brief(mutation)}"
        )
    return LampinenDE(
        mutation=name[:-3],  # type: ignore[arg-type]
        crossover=name[-3:],  # type: ignore[arg-type]
        immediate=immediate,
        f_low=scales[:2].min(),
        f_high=scales[:2].max(),
        cr=min(max(_number("recombination", recombination), 0), 1),
        tol=_number("tol", tol),
        atol=_number("atol", atol),
    )


def _number(name: str, value: Any) -> float:
    """An infinity becomes the largest number, which an option can hold."""
    if isinstance(value, float) and np.isinf(value):
        value = np.nan_to_num(value)
    return errors.real_number(name, value)


def legacy_random(seed: Any) -> Random:
    """What `seed` means to SciPy. With none, `np.random.seed` still makes a run repeat."""
    if isinstance(seed, Random):
        return seed
    if seed is None or seed is np.random:
        return np.random.RandomState(np.random.randint(2**31 - 1, size=4))  # noqa: NPY002
    return np.random.RandomState(errors.whole_number("seed", seed, 0, 2**32 - 1))


def first_population(space: Space, init: Any, popsize: Any, x0: Any, rng: Random) -> np.ndarray:
    """Rows of the searched box."""
    (lower, upper), dim = space.searched, len(space.lower)
    if isinstance(init, str):
        free = max(int(np.count_nonzero(lower < upper)), 1)
        size = max(errors.whole_number("popsize", popsize, 0) * free, _FEWEST_MEMBERS)
        box.check_batch_fits(size, dim)
        genes = lower + _design(init, size, dim, rng) * (upper - lower)
    else:
        genes = _given_population(init, dim)
    genes = np.clip(genes, lower, upper)
    if x0 is not None:
        start = box.as_vector("x0", np.squeeze(x0))
        if start.size not in (1, dim):
            raise InputError(f"x0 has {start.size} values for {dim} variables")
        start = start + np.zeros(dim)
        # An integer's bounds were moved inward, by less than 1.
        near = space.integers & (space.lower - 1 < start) & (start < space.upper + 1)
        with errors.within("Some entries in x0 lay outside the specified bounds"):
            outside = ~(near | ((lower <= start) & (start <= upper)))
            complaint = "is {x}, not in ({lower}, {upper})"
            box.refuse_first(outside, complaint, x=start, lower=space.lower, upper=space.upper)
        genes[0] = np.clip(start, lower, upper)
    return genes  # type: ignore[no-any-return]


def _design(name: str, size: int, dim: int, rng: Random) -> Any:
    """Points of the unit cube."""
    if name not in _DESIGNS:
        advice = errors.unknown("init", name, _DESIGNS)
        raise InputError(
            f"The population initialization method must be a name or an array: {advice}"
        )
    if name == "random":
        return rng.uniform(size=(size, dim))
    if name == "latinhypercube":
        strata = (np.arange(size)[:, None] + rng.uniform(size=(size, dim))) / size
        return np.column_stack([rng.permutation(column) for column in strata.T])
    # It takes longer to import than a small search takes to run.
    from scipy.stats import qmc

    if name == "sobol":
        return qmc.Sobol(dim, seed=rng).random_base2((size - 1).bit_length())
    return qmc.Halton(dim, seed=rng).random(size)


def _given_population(init: Any, dim: int) -> np.ndarray:
    errors.refuse_complex("init", init)
    try:
        given = np.array(init, float)
    except (TypeError, ValueError):
        raise InputError(f"init must be a name or an array of numbers, got {brief(init)}") from None
    if given.shape[1:] != (dim,) or len(given) < _FEWEST_MEMBERS:
        raise InputError(
            f"The population supplied needs to have shape (S, {dim}) with S at least "
            f"{_FEWEST_MEMBERS}; init has shape {given.shape}"
        )
    if np.isnan(given).any():
        raise InputError(f"row {np.isnan(given).any(axis=1).argmax()} of init holds a NaN")
    return given


def notifier(callback: Any) -> Callable[[Any], bool] | None:
    """The callback as a function of a result that says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise errors.KeywordError(f"callback must be a function, got {brief(callback)}")
    try:
        takes_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        takes_result = False

    def notify(result: Any) -> bool:
        try:
            if takes_result:
                return bool(callback(intermediate_result=result))
            return bool(callback(result.x, result.convergence))
        except StopIteration:
            return True

    return notify
