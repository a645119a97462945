"""Checks on bounds and points, worded for the person who typed them."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from evojax_opt.core.memory import memory_limit, size_in_words
from evojax_opt.errors import InputError, brief, is_traced, refuse_complex

MAX_DIM = 10_000_000
# A range this many times its distance from 0, and from 1, only stands for "no bound".
_HUGE = 1e10

# What a variable is called, by its place in the vector.
Names = Callable[[int], str]


def check_batch_fits(rows: int, dim: int) -> None:
    # A batch is held several times over while it is made and evaluated.
    needed, memory = 4 * 8 * rows * dim, memory_limit()
    if needed > memory:
        raise InputError(
            f"one run needs about {size_in_words(needed)} of memory for a batch of {rows:,} "
            f"points, but this process may use only {size_in_words(memory)}; lower the batch size "
            "or the dimension"
        )


def as_vector(name: str, values: Any) -> Any:
    """A float vector, which stays in NumPy unless it is being traced."""
    refuse_complex(name, values)
    try:
        vector = jnp.asarray(values, float) if is_traced(values) else np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a sequence of numbers, got {brief(values)}") from error
    if vector.ndim > 1:
        raise InputError(f"{name} must hold one number a variable, got shape {vector.shape}")
    return vector


def by_number(index: int) -> str:
    return f"x[{index}]"


def refuse_first(
    bad: np.ndarray, complaint: str, names: Names = by_number, /, **values: np.ndarray
) -> None:
    """Raise about the first variable that is bad, formatting the complaint with its values."""
    if bad.any():
        index = int(bad.argmax())
        details = {name: float(vector[index]) for name, vector in values.items()}
        raise InputError(f"variable {names(index)} " + complaint.format(**details))


def check_dim(dim: int) -> None:
    if not 1 <= dim <= MAX_DIM:
        raise InputError(f"a problem needs between 1 and {MAX_DIM:,} variables, got {dim:,}")


def without_none(side: Any, end: float) -> Any:
    """A missing bound is an infinite one."""
    if isinstance(side, list | tuple) or getattr(side, "dtype", None) == np.dtype(object):
        return [end if bound is None else bound for bound in side]
    return end if side is None else side


def checked_bounds(lower: Any, upper: Any, names: Names = by_number) -> tuple[Any, Any]:
    """Both bounds at full length. One of them may be a single number."""
    lower = as_vector("lower", without_none(lower, -np.inf))
    upper = as_vector("upper", without_none(upper, np.inf))
    if lower.ndim == upper.ndim == 0:
        raise InputError("lower and upper need one number a variable, such as [-5] * 10")
    if lower.ndim == upper.ndim and lower.shape != upper.shape:
        raise InputError(f"lower has {lower.size} values but upper has {upper.size}")
    check_dim(dim := lower.size if lower.ndim else upper.size)
    lower, upper = lower + np.zeros(dim), upper + np.zeros(dim)
    if not is_traced((lower, upper)):
        bounds, sides = "has bounds ({lower}, {upper}); ", {"lower": lower, "upper": upper}
        refuse_first(lower > upper, bounds + "lower exceeds upper", names, **sides)
        empty = ~((lower < np.inf) & (upper > -np.inf))
        refuse_first(empty, bounds + "no number lies between them", names, **sides)
    return lower, upper


def whole_bounds(lower: Any, upper: Any, integrality: Any, names: Names) -> tuple[Any, Any]:
    """With each integer variable's moved in to whole numbers."""
    low = np.where(integrality, np.ceil(lower), lower)
    high = np.where(integrality, np.floor(upper), upper)
    complaint = "is an integer, but none lies between {lower} and {upper}"
    refuse_first(low > high, complaint, names, lower=lower, upper=upper)
    return low, high


def are_open(lower: Any, upper: Any, xp: Any = np) -> Any:
    """Which variables have an infinite bound, or one so far off that it says nothing of scale."""
    nearest = xp.abs(xp.clip(0, lower, upper))
    return upper / _HUGE - lower / _HUGE >= xp.maximum(nearest, 1)


def usual(lower: Any, upper: Any, xp: Any = np) -> tuple[Any, Any]:
    """A finite box in which a point is a fair first guess: the bounds themselves, unless open."""
    nearest, is_open = xp.clip(0, lower, upper), are_open(lower, upper, xp)
    reach = xp.maximum(xp.abs(nearest), 1)
    low = xp.where(nearest == upper, nearest - 2 * reach, xp.maximum(nearest - reach, lower))
    high = xp.where(nearest == lower, nearest + 2 * reach, xp.minimum(nearest + reach, upper))
    return xp.where(is_open, low, lower), xp.where(is_open, high, upper)


def check_finite(task: str, lower: Any, upper: Any, names: Names = by_number) -> None:
    complaint = f"has bounds ({{lower}}, {{upper}}); {task} needs a finite range"
    with np.errstate(over="ignore"):
        refuse_first(~np.isfinite(upper - lower), complaint, names, lower=lower, upper=upper)


def narrowed(lower: np.ndarray, upper: np.ndarray, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """The bounds in a float type, rounded inward wherever that leaves a point between them."""
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = lower.astype(dtype), upper.astype(dtype)
        too_wide = ~np.isfinite(high - low) & ~are_open(lower, upper)
    complaint = f"has bounds ({{lower}}, {{upper}}), too wide for {np.dtype(dtype)}"
    refuse_first(too_wide, complaint, lower=lower, upper=upper)
    inner_low = np.where(low < lower, np.nextafter(low, np.inf, dtype=dtype), low)
    inner_high = np.where(high > upper, np.nextafter(high, -np.inf, dtype=dtype), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, high)
