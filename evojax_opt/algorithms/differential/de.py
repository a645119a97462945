"""Classic differential evolution."""

from typing import Annotated, Any, NamedTuple

from jax import Array

from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core.algorithm import ALGORITHMS, AskTell
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import MAX_POPULATION, Limits, Probability
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, take
from evojax_opt.operators.bounds import RepairChoice
from evojax_opt.operators.differential import MUTATIONS, CrossoverChoice


class State(NamedTuple):
    population: Population
    handler_memory: Any


@ALGORITHMS.register("de")
class DE(AskTell):
    """Differential evolution (Storn and Price, 1997); rand/1/bin unless told otherwise.

    A whole generation of trials is made before any replaces its target. A tie goes to the trial.

    Args:
        pop_size: members, at least 4.
        f: the scale of the difference vector.
        cr: the crossover rate.
        mutation: `rand`, `best`, `current-to-rand` or `current-to-best`.
        crossover: `binomial` or `exponential`.
        repair: for genes outside the box: `midpoint`, `clip`, `reflect` or `resample`.
        constraints: the constraint handler.
    """

    replaces_in_place = True

    pop_size: Annotated[int, Limits(4, MAX_POPULATION)] = 50
    f: Annotated[float, Limits(0, 2)] = 0.5
    cr: Probability = 0.9
    mutation: Annotated[Any, MUTATIONS] = "rand"
    crossover: CrossoverChoice = "binomial"
    repair: RepairChoice = "midpoint"
    constraints: HandlerChoice = "feasibility"

    def ask_first(self, key: Array, evaluator: Evaluator) -> Array:
        return evaluator.sample(key, self.pop_size)

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        return State(batch, self.constraints.init(batch.fitness, evaluator))

    def ask(self, key: Array, state: State, evaluator: Evaluator) -> tuple[Array, State]:
        order_key, mutation_key, crossover_key, repair_key = draws.split(key, 4)
        x, fitness = state.population
        order = self.constraints.order(order_key, state.handler_memory, fitness, evaluator)
        mutants = self.mutation(mutation_key, x, take(x, order.best()), self.f)
        mutants = self.repair(repair_key, mutants, x, evaluator.lower, evaluator.upper)
        return self.crossover(crossover_key, x, mutants, self.cr), state

    def tell(self, key: Array, state: State, batch: Population, evaluator: Evaluator) -> State:
        targets, trials = self.constraints.order_pairs(
            key, state.handler_memory, state.population.fitness, batch.fitness, evaluator
        )
        survivors = choose(targets.beats(trials), state.population, batch)
        memory = self.constraints.update(state.handler_memory, survivors.fitness, evaluator)
        return State(survivors, memory)
