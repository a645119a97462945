"""Penalties: an infeasible member's cost is the objective plus a term in its violations v."""

from typing import Annotated, Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.constraints.handler import HANDLERS, Handler
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order
from evojax_opt.core.options import Limits, NonNegative
from evojax_opt.errors import InputError, brief, real_number

Power = Annotated[int, Limits(1, 16)]


def _penalised(fitness: Fitness, penalty: Array, power: int) -> Order:
    """Where the sum would overflow, members rank last, in the order of their penalties.

    That order is the one of the violations' norm, which does not overflow.
    """
    largest = jnp.finfo(penalty.dtype).max
    total = fitness.cost + jnp.where(fitness.violation > 0, penalty, 0)
    overflows = ~(total < largest) & (fitness.violation > 0)
    peak = jnp.max(fitness.violations, axis=1)
    norm = peak * jnp.sum((fitness.violations / peak[:, None]) ** power, axis=1) ** (1 / power)
    tier = jnp.where(overflows, jnp.where(peak < jnp.inf, norm, jnp.inf), 0)
    return Order(jnp.where(overflows, fitness.cost, total), tier)


@HANDLERS.register("static")
class StaticPenalty(Handler):
    """`weight` times the sum of v to the `power`."""

    weight: NonNegative = 1e6
    power: Power = 1

    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        penalty = self.weight * jnp.sum(fitness.violations**self.power, axis=1)
        return _penalised(fitness, penalty, self.power)


@HANDLERS.register("homaifar")
class Homaifar(Handler):
    """The sum of R v^2, where R steps up with v (Homaifar, Qi and Lai, 1994).

    Args:
        weights: R for each level of violation; or such a row for each constraint, with the
            inequalities first.
        levels: the violations at which the next weight takes over; or a row for each constraint.
    """

    weights: tuple[Any, ...] = (100.0, 200.0, 500.0, 1000.0)
    levels: tuple[Any, ...] = (10.0, 100.0, 1000.0)

    def validate(self) -> None:
        for name in ("weights", "levels"):
            object.__setattr__(self, name, _row_or_table(name, getattr(self, name)))
        weights, levels = np.atleast_2d(self.weights), np.atleast_2d(self.levels)
        if weights.shape[1] != (count := levels.shape[1]) + 1:
            raise InputError(f"{count} levels need {count + 1} weights")
        if (np.diff(levels) <= 0).any():
            raise InputError(f"levels must ascend, got {brief(self.levels)}")

    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        count = fitness.violations.shape[1]
        for name, table in (("weights", self.weights), ("levels", self.levels)):
            if np.ndim(table) == 2 and len(table) != count:
                raise InputError(f"{name} has {len(table)} rows, but there are {count} constraints")
        weight, *later = np.transpose(self.weights).tolist()
        for level, next_weight in zip(np.transpose(self.levels).tolist(), later, strict=True):
            is_past = fitness.violations >= jnp.asarray(level)
            weight = jnp.where(is_past, jnp.asarray(next_weight), jnp.asarray(weight))
        penalties = jnp.asarray(weight) * fitness.violations**2
        return _penalised(fitness, jnp.sum(penalties, axis=1), 2)


def _row_or_table(name: str, values: Any) -> tuple[Any, ...]:
    if not isinstance(values, tuple):
        raise InputError(
            f"{name} must be a list, got {brief(values)}; a study would sweep a list, so "
            "there it goes inside another"
        )
    if not (values and all(isinstance(row, list | tuple) for row in values)):
        return tuple(real_number(name, value, 0) for value in values)
    if len(set(map(len, values))) > 1:
        raise InputError(f"the rows of {name} must have one length, got {brief(values)}")
    return tuple(tuple(real_number(name, value, 0) for value in row) for row in values)


@HANDLERS.register("joines-houck")
class JoinesHouck(Handler):
    """P = (c k)^alpha times the sum of v^beta, in generation k (Joines and Houck, 1994).

    Args:
        c, alpha: the scale and the power of the generation.
        beta: the power of each violation.
        form: the penalty is P, or its `exponential`.
    """

    c: NonNegative = 0.5
    alpha: NonNegative = 2.0
    beta: Power = 2
    form: Literal["polynomial", "exponential"] = "polynomial"

    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        weight = (self.c * jnp.maximum(evaluator.generation, 1)) ** self.alpha
        penalty = weight * jnp.sum(fitness.violations**self.beta, axis=1)
        penalty = jnp.exp(penalty) if self.form == "exponential" else penalty
        return _penalised(fitness, penalty, self.beta)


@HANDLERS.register("powell-skolnick")
class PowellSkolnick(Handler):
    """`r` times the sum of v, plus whatever puts every infeasible member behind the worst feasible
    one (Powell and Skolnick, 1993)."""

    r: NonNegative = 2.0

    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        feasible, plain = fitness.violation == 0, self.r * fitness.violation
        worst_feasible = jnp.max(fitness.cost, where=feasible, initial=-jnp.inf)
        best_infeasible = jnp.min(fitness.cost + plain, where=~feasible, initial=jnp.inf)
        lift = jnp.where(worst_feasible > best_infeasible, worst_feasible - best_infeasible, 0)
        return _penalised(fitness, plain + lift, 1)


@HANDLERS.register("kuri")
class Kuri(Handler):
    """`k` times the share of the constraints that are broken, however badly.

    Args:
        k: the penalty for breaking them all.
        with_objective: add the objective, as Gutiérrez García (2001) does. Without it, infeasible
            members that break as many constraints tie.
    """

    k: NonNegative = 1e9
    with_objective: bool = True

    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        broken = jnp.mean((fitness.violations > 0).astype(float), axis=1)
        kept = self.with_objective | (broken == 0) | (fitness.cost == jnp.inf)
        return Order(jnp.where(kept, fitness.cost, 0) + self.k * broken)
