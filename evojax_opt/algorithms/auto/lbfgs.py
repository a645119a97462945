"""Limited-memory BFGS (Liu and Nocedal, 1989), projected onto the box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.algorithms.auto import slopes
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels.arrays import with_rows
from evojax_opt.kernels.quasi_newton import secant_pair, two_loop, within

_MOST_TRIALS = 15
# A descent has stalled after this many iterations in a row without a gain.
MOST_IDLE = 3


class Descent(NamedTuple):
    x: Array
    values: Array
    # Infinite before the first evaluation.
    merit: Array
    slope: Array
    # The latest steps and the changes of slope along them, in a ring.
    steps: Array
    turns: Array
    inverse_curvatures: Array
    pairs: Array
    # The first guess at the inverse Hessian, in units of each variable's range.
    scale: Array
    iterations: Array
    # Iterations in a row that gained nothing.
    idle: Array

    @classmethod
    def at(cls, x: Array, values: int) -> "Descent":
        ring = jnp.zeros((20 if len(x) <= 40 else 8, len(x)))
        zero, never = jnp.int32(0), jnp.asarray(jnp.inf, float)
        blank = jnp.zeros(values), never, jnp.zeros_like(x)
        return cls(x, *blank, ring, ring, ring[:, 0], zero, jnp.zeros(()), zero, zero)

    @property
    def stalled(self) -> Array:
        return self.idle >= MOST_IDLE

    def afresh(self) -> "Descent":
        """The descent from where it stands, on another function."""
        zero, never = jnp.int32(0), jnp.asarray(jnp.inf, float)
        return self._replace(merit=never, pairs=zero, iterations=zero, idle=zero)


class Goal(NamedTuple):
    # Of the problem's values in standard form.
    merit: Callable[[Array], Array]
    # 0 for a variable that is held.
    ranges: Array
    # Whether the least merit is 0, and must be reached exactly.
    to_zero: Any


def iterate(descent: Descent, goal: Goal, exact: bool, evaluator: Evaluator) -> tuple[Any, Any]:
    """One line search, and the derivative at its end. The first only evaluates the start."""
    problem, first, old = evaluator.problem, descent.iterations == 0, descent.x
    direction = jnp.where(first, 0, _direction(descent, goal, evaluator))

    def trial(carry: Any) -> Any:
        number, length, *_, ledger = carry
        x = jnp.clip(old + length * direction, problem.lower, problem.upper)
        [values], spent = slopes.values_at(x[None], evaluator.at(ledger))
        merit, predicted = goal.merit(values), descent.slope @ (x - old)
        accepted = merit < descent.merit + 1e-4 * jnp.minimum(predicted, 0)
        parabola = -0.5 * predicted / (merit - descent.merit - predicted)
        shorter = jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
        hopeless = jnp.abs(predicted) <= eps * jnp.abs(descent.merit)
        number = jnp.where(accepted | hopeless | first | spent.exhausted, _MOST_TRIALS, number + 1)
        return number, length * shorter, accepted, x, values, merit, spent.ledger

    eps = float(jnp.finfo(old.dtype).eps)
    start = jnp.int32(0), jnp.ones(()), False, old, descent.values, descent.merit, evaluator.ledger
    *_, accepted, x, values, merit, ledger = lax.while_loop(
        lambda carry: carry[0] < _MOST_TRIALS, trial, start
    )

    def differentiated() -> Any:
        weights = jax.grad(goal.merit)(values)
        slope, spent = slopes.gradient(x, values, weights, exact, evaluator.at(ledger))
        return jnp.where(goal.ranges > 0, slope, 0), spent.ledger

    slope, ledger = lax.cond(accepted, differentiated, lambda: (descent.slope, ledger))
    step, turn = secant_pair((old, x), (descent.slope, slope))
    curvature, turned = step @ turn, jnp.sum((turn * goal.ranges) ** 2)
    learns = accepted & ~first & (curvature > 0) & (turned > 0)
    # A pair that is not learnt goes to the ring's one unused place.
    ring = with_rows(
        (descent.steps, descent.turns, descent.inverse_curvatures),
        descent.pairs % len(descent.steps),
        (step[None], turn[None], 1 / curvature[None]),
    )
    steepness = jnp.sum((slope * goal.ranges) ** 2)
    unlearnt = jnp.where(goal.to_zero, 2 * merit / steepness, 4 * descent.scale)
    scale = jnp.where(first & ~goal.to_zero, 0.05 / jnp.sqrt(steepness), unlearnt)
    scale = jnp.where(learns, curvature / turned, jnp.where(accepted, scale, descent.scale))
    short = ~goal.to_zero & jnp.all(jnp.abs(step) <= eps * goal.ranges)
    idle = ~first & (short | (descent.merit - merit <= 16 * eps * jnp.abs(merit)))
    # After a failure the memory is dropped, and a failure without any is the end.
    failures = jnp.where(descent.pairs > 0, descent.idle + 1, MOST_IDLE)
    return Descent(
        jnp.where(accepted, x, old),
        jnp.where(accepted | first, values, descent.values),
        jnp.where(accepted, merit, descent.merit),
        slope,
        *ring,
        jnp.where(accepted, descent.pairs + learns, 0),
        scale,
        descent.iterations + 1,
        jnp.where(accepted & (steepness > 0), jnp.where(idle, descent.idle + 1, 0), failures),
    ), evaluator.at(ledger)


def _direction(descent: Descent, goal: Goal, evaluator: Evaluator) -> Array:
    """The two-loop recursion, in the variables that no bound holds back."""
    x, slope, problem = descent.x, descent.slope, evaluator.problem
    held = jnp.where(slope > 0, x <= problem.lower, (x >= problem.upper) & (slope < 0))
    ring = descent.steps, descent.turns, descent.inverse_curvatures
    uphill = two_loop(slope, ring, descent.pairs, descent.scale * goal.ranges**2, held)
    return within(-uphill, goal.ranges)
