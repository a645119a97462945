"""A constrained problem as one without constraints, for an inner search."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.search_problem import Evaluation


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Penalised(Evaluator):
    """Shows a search an unconstrained problem, while the account keeps the true one's best point.

    Its `problem` has the penalised objective, so a search that differentiates sees that too.
    """

    true: Evaluator
    cost: Callable[[Evaluation], Array]

    @classmethod
    def over(cls, true: Evaluator, cost: Callable[[Evaluation], Array]) -> "Penalised":
        problem = true.problem.unconstrained(cost)
        return cls(**{**vars(true), "problem": problem}, true=true, cost=Partial(cost))

    def seen(self, batch: Population, values: Evaluation) -> tuple[Population, Evaluation]:
        """Evaluated rows, as they are in the unconstrained problem."""
        cost, none = self.cost(values), jnp.zeros((len(batch.x), 0))
        values = Evaluation(cost, none, none, jnp.zeros_like(cost))
        fitness = self.fitness_of(values, batch.fitness.cost < jnp.inf)
        return Population(batch.x, fitness), values

    def account(
        self, x: Array, active: Array | None, *, overwrite: bool
    ) -> tuple[Population, Evaluation, Evaluator]:
        batch, values, spent = self.true.at(self.ledger).account(x, active, overwrite=overwrite)
        return *self.seen(batch, values), self.at(spent.ledger)
