"""The octal genetic algorithm of Mena Camilo (2023)."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from evojax_opt.algorithms.genetic.base import GenomeChoice, State
from evojax_opt.algorithms.genetic.ga import GA
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.component import Operator
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import Count, NonNegative, Probability
from evojax_opt.operators.crossover import CROSSOVERS
from evojax_opt.operators.genomes import Digits
from evojax_opt.operators.mutation import MUTATIONS
from evojax_opt.operators.replacement import REPLACEMENTS
from evojax_opt.operators.selection import SELECTIONS, roulette

_OCTAL = Digits(base=8, length=10)
_ROULETTE = Operator(roulette, floor=0.0)


class _Stagnation(NamedTuple):
    mean: Array
    generations: Array


def _mean(population: Population) -> Array:
    cost, _ = population.fitness
    return jnp.mean(cost + population.fitness.violation)


@ALGORITHMS.register("octal-ga")
class OctalGA(GA):
    """The GA of Mena Camilo (2023): ten octal digits a variable, and a stop on a stagnant mean.

    It takes the options of `GA`.

    Args:
        delta: a generation is stagnant if the population's mean changes by less. The mean is of
            the objective plus any violation. 0 switches the stop off.
        patience: the run ends after more stagnant generations in a row than this.
    """

    genome: GenomeChoice = _OCTAL
    selection: Annotated[Any, SELECTIONS] = _ROULETTE
    crossover: Annotated[Any, CROSSOVERS] | None = "two-point"
    mutation: Annotated[Any, MUTATIONS] | None = "scramble"
    replacement: Annotated[Any, REPLACEMENTS] | None = "total-elitism"
    crossover_rate: Probability = 1.0
    mutation_rate: Probability | None = 0.1
    per_variable: bool = True
    delta: NonNegative = 0.05
    patience: Count = 2

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        state = super().tell_first(key, batch, evaluator)
        return state._replace(extra=_Stagnation(_mean(batch), jnp.int32(0)))

    def tell(self, key: Array, state: State, batch: Population, evaluator: Evaluator) -> State:
        state = super().tell(key, state, batch, evaluator)
        mean = _mean(state.population)
        stagnant = jnp.abs(mean - state.extra.mean) < self.delta
        return state._replace(extra=_Stagnation(mean, stagnant * (state.extra.generations + 1)))

    def converged(self, state: State) -> Array:
        stopped: Array = state.extra.generations > self.patience
        return stopped
