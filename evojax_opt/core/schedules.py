"""Rates that change over a run. Each is a function of the share of the budget that is spent."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.errors import InputError

_READINGS = 1025


def linear(progress: Any, *, start: float, end: float) -> Any:
    """A straight line from `start` to `end`."""
    return start + (end - start) * progress


def cosine(progress: Any, *, start: float, end: float) -> Any:
    """Half a cosine wave, which leaves `start` and nears `end` slowly."""
    return end + (start - end) * (1 + jnp.cos(jnp.pi * progress)) / 2


def exponential(progress: Any, *, start: float, end: float) -> Any:
    """The same factor for each share of the budget."""
    return start * (end / start) ** progress


def table(progress: Any, *, shares: tuple[float, ...], values: tuple[float, ...]) -> Array:
    """Straight lines between the values at some rising shares of the budget."""
    return jnp.interp(progress, jnp.array(shares, float), jnp.array(values, float))


NAMED: dict[str, Callable[..., Any]] = {
    each.__name__: each for each in (linear, cosine, exponential, table)
}


def tabulated(name: str, schedule: Callable[[Any], Any]) -> dict[str, tuple[float, ...]]:
    """The options of a `table` for a function, such as optax makes. So it can be stored."""
    shares = np.linspace(0, 1, _READINGS)
    try:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            try:
                values = np.broadcast_to(np.asarray(schedule(shares), float), shares.shape)
            except (TypeError, ValueError):
                values = np.array([float(schedule(share)) for share in shares.tolist()])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a number, or a function that gives one for the share of the budget "
            f"that is spent; it raised {type(error).__name__}: {str(error).splitlines()[0]}"
        ) from error
    is_straight = np.abs(np.diff(values, 2)) <= 1e-14 * np.abs(values[1:-1])
    kept = np.concatenate([[True], ~is_straight, [True]])
    return {"shares": tuple(shares[kept].tolist()), "values": tuple(values[kept].tolist())}
