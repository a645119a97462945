"""The epsilon level of Takahama and Sakai (2006)."""

from typing import Annotated, Literal

import jax.numpy as jnp
from jax import Array

from evojax_opt.constraints.handler import HANDLERS, Handler
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order
from evojax_opt.core.options import Limits, NonNegative, Probability
from evojax_opt.kernels.ranking import ranks


@HANDLERS.register("epsilon")
class EpsilonLevel(Handler):
    """The feasibility rules, with any violation up to a falling level counted as none.

    Args:
        quantile: the level starts at this quantile of the first population's violations.
        until: the share of the budget by which it reaches 0.
        exponent: the level is its start times (1 - spent / until) to this power.
        equalities_only: keep the level at 0 on a problem without equalities.
        form: a point's violation is the `sum` over its constraints, or their `max`.
        power: what each constraint's violation is raised to first.
    """

    quantile: Probability = 0.2
    until: Probability = 0.2
    exponent: NonNegative = 5.0
    equalities_only: bool = False
    form: Literal["sum", "max"] = "sum"
    power: Annotated[int, Limits(1, 16)] = 1

    def violation(self, fitness: Fitness) -> Array:
        """Each member's, as the level measures it. It is 0 only for a feasible one."""
        if self.form == "sum" and self.power == 1:
            return fitness.violation
        terms, floats = fitness.violations**self.power, jnp.finfo(fitness.cost.dtype)
        total = terms.sum(axis=-1) if self.form == "sum" else terms.max(axis=-1, initial=0)
        is_broken = (fitness.violation > 0) & (fitness.violation < jnp.inf)
        return jnp.where(is_broken, jnp.clip(total, floats.tiny, floats.max), total)

    def init(self, fitness: Fitness, evaluator: Evaluator) -> Array:
        violation = self.violation(fitness)
        if not fitness.is_constrained or (
            self.equalities_only and evaluator.problem.equalities is None
        ):
            return jnp.zeros(())
        counted = ranks(violation) < jnp.round(self.quantile * len(violation))
        return jnp.max(violation, where=counted & jnp.isfinite(violation), initial=0)

    def level(self, start: Array, evaluator: Evaluator) -> Array:
        left = 1 - evaluator.progress / self.until
        return jnp.where(left > 0, start * jnp.maximum(left, 0) ** self.exponent, 0)

    def rank(self, key: Array, memory: Array, fitness: Fitness, evaluator: Evaluator) -> Order:
        level = self.level(memory, evaluator)
        return Order(fitness.cost, jnp.maximum(self.violation(fitness), level))
