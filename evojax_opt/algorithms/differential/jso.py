"""L-SHADE with schedules for its rates."""

import math
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core.algorithm import PopulationBased
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import Limits
from evojax_opt.operators import Archive, Members, SuccessMemory, draw, linear_size
from evojax_opt.operators.bounds import RepairChoice
from evojax_opt.operators.differential import CrossoverChoice


class State(NamedTuple):
    population: Members
    archive: Archive
    memory: SuccessMemory


class JSO(PopulationBased):
    """jSO (Brest, Maucec and Boskovic, 2017): L-SHADE with schedules for F, CR and p.

    Args:
        pop_size: members at the start, by default 25 ln(D) sqrt(D) and at least 25. They fall to 4
            as the budget is spent.
        p: the share of the best members that a mutant is drawn toward. It falls to half of this.
        memory_size: remembered pairs of F and CR. The last is always 0.9.
        crossover, repair: as for `DE`.
    """

    carried = ("handler_memory", "memory")

    pop_size: Annotated[int, Limits(4, 1_000_000)] | None = None
    p: Annotated[float, Limits(0, 1)] = 0.25
    memory_size: Annotated[int, Limits(2, 10_000)] = 5
    crossover: CrossoverChoice = "binomial"
    repair: RepairChoice = "midpoint"
    constraints: HandlerChoice = "feasibility"

    def ask_first(self, key: Array, evaluator: Evaluator) -> Array:
        usual = round(25 * max(math.log(evaluator.dim) * math.sqrt(evaluator.dim), 1))
        return evaluator.sample(key, self.pop_size or usual)

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        return State(
            Members.of(batch, evaluator, self.constraints),
            Archive.empty(len(batch.x), evaluator),
            SuccessMemory.of(self.memory_size, f=0.3, cr=0.8),
        )

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sort_key, trial_key, contest_key, archive_key = jax.random.split(key, 4)
        size = linear_size(len(state.population.x), 4, evaluator)
        members, best_first = state.population.shrunk(sort_key, size, evaluator)
        n, t = members.size, evaluator.progress
        archive, memory = state.archive.cut(n), state.memory.with_slot(-1, f=0.9, cr=0.9)
        least_cr = jnp.where(t < 0.25, 0.7, jnp.where(t < 0.5, 0.6, 0))
        most_f = jnp.where(t < 0.6, 0.7, 1)
        weight = jnp.where(t < 0.2, 0.7, jnp.where(t < 0.4, 0.8, 1.2))

        def make(key: Array, rows: Array) -> tuple[Array, Any]:
            keys = jax.random.split(key, 7)
            mean = memory.recalled(keys[0], rows)
            f = jnp.minimum(draw.cauchy(keys[1], rows, mean["f"], 0.1), most_f)
            cr = jnp.where(mean["cr"] < 0, 0, draw.normal(keys[2], rows, mean["cr"], 0.1))
            cr = jnp.maximum(cr, least_cr)
            best = draw.p_best(keys[3], rows, best_first, self.p * (1 - t / 2) * n, avoid=t < 0.5)
            a, b = draw.distinct(keys[4], rows, n, n + archive.size)
            x = members[rows]
            steps = weight * (members[best] - x) + members[a] - archive.after(members, b)
            mutants = self.repair(keys[6], x + f * steps, x, evaluator.lower, evaluator.upper)
            return self.crossover(keys[5], x, mutants, cr), {"f": f, "cr": cr}

        trials, evaluator = members.trials(trial_key, make, evaluator)
        contest = members.contest(contest_key, trials, evaluator)
        survivors, losers = members.replaced(trials, contest, evaluator)
        return State(
            survivors,
            archive.added(archive_key, losers, n),
            memory.learnt(contest.gains, trials.notes, kept=0.5, undefined=-1),
        ), evaluator
