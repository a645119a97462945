"""What the methods that compare values at chosen points share."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.evaluator import Evaluator

T = TypeVar("T")
# Probes in a batch: few enough to stay in cache at 1000 variables.
BATCH = 32


def rounding_bound(operations: Any) -> Any:
    """The largest relative error of this many rounded operations (Higham's gamma)."""
    error = operations * float(jnp.finfo(jnp.result_type(float)).eps) / 2
    return error / (1 - error)


def corners(evaluator: Evaluator) -> tuple[Array, Array, Array]:
    """The lower corner, the centre and the upper corner. An integer's centre is rounded up."""
    problem = evaluator.problem
    centre = 0.5 * problem.lower + 0.5 * problem.upper
    return problem.lower, jnp.where(problem.integrality, jnp.ceil(centre), centre), problem.upper


def probe(evaluator: Evaluator, x: Array, active: Array | None = None) -> tuple[Array, Evaluator]:
    """For each row, the objective followed by each constraint's own value."""
    _, values, evaluator = evaluator.with_values(x, active)
    return jnp.concatenate([values.f[:, None], values.g, values.h], axis=1), evaluator


def in_batches(
    count: Any,
    work: Callable[[Array, Array, T, Evaluator], tuple[T, Evaluator]],
    carry: T,
    evaluator: Evaluator,
    size: int = BATCH,
) -> tuple[T, Evaluator]:
    """Call `work(numbers, active, carry, evaluator)` on 0 .. count - 1, until the budget ends."""

    def batch(state: Any) -> Any:
        first, carry, ledger = state
        numbers = first + lax.iota(np.int32, size)
        carry, spent = work(numbers, numbers < count, carry, evaluator.at(ledger))
        return first + size, carry, spent.ledger

    _, carry, ledger = lax.while_loop(
        lambda state: (state[0] < count) & ~evaluator.at(state[2]).exhausted,
        batch,
        (jnp.int32(0), carry, evaluator.ledger),
    )
    return carry, evaluator.at(ledger)
