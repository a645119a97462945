"""Differential evolution that sets F and its greed by the rate of success."""

import functools
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core.algorithm import PopulationBased
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import Limits
from evojax_opt.operators import Members, SuccessMemory, draw, linear_size
from evojax_opt.operators.bounds import RepairChoice
from evojax_opt.operators.differential import CrossoverChoice, crossed_with_shares


class State(NamedTuple):
    # A ring of the latest successful trials, and the place that is written next.
    population: Members
    cursor: Array
    # The best points found.
    top: Members
    success_rate: Array
    memory: SuccessMemory


class LSRTDE(PopulationBased):
    """L-SRTDE (Stanovov and Semenkin, 2024), the winner of CEC2024.

    The authors' program writes each success into the ring at once. Here the trials are made in
    batches, and a batch's successes are written at its end.

    Args:
        pop_size: members at the start, by default 20 D. They fall to 4 as the budget is spent.
        memory_size: remembered values of CR.
        batches: in a generation. More converge more as the original does; fewer are quicker.
        crossover, repair: as for `DE`.
    """

    carried = ("handler_memory", "memory")

    pop_size: Annotated[int, Limits(4, 1_000_000)] | None = None
    memory_size: Annotated[int, Limits(1, 10_000)] = 5
    batches: Annotated[int, Limits(1, 64)] = 8
    crossover: CrossoverChoice = "binomial"
    repair: RepairChoice = "resample"
    constraints: HandlerChoice = "feasibility"

    def ask_first(self, key: Array, evaluator: Evaluator) -> Array:
        return evaluator.sample(key, self.pop_size or 20 * evaluator.dim)

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        new = Members.of(batch, evaluator, self.constraints)
        top = Members.of(batch, evaluator, self.constraints, room=2 * len(batch.x))
        memory = SuccessMemory.of(self.memory_size, cr=1)
        return State(new.sorted(key, evaluator), jnp.int32(0), top, jnp.asarray(0.5, float), memory)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        size = linear_size(len(state.population.x), 4, evaluator)
        return self.generation(key, state, size, evaluator)

    def generation(self, key: Array, state: State, size: Array, evaluator: Evaluator) -> Any:
        keys, size = jax.random.split(key, 2 + 2 * self.batches), jnp.floor(size)
        new, new_order = state.population.shrunk(keys[0], size, evaluator, in_order=True)
        top, top_order = state.top.shrunk(keys[1], size, evaluator)
        n, rate = new.size, state.success_rate
        mean_f = 0.4 + 0.25 * jnp.tanh(5 * rate)
        leaders = jnp.maximum(jnp.floor(0.7 * n * jnp.exp(-7 * rate)), 2)

        def make(new: Members, top: Members, key: Array, rows: Array) -> tuple[Array, Any]:
            keys = jax.random.split(key, 9)
            f = draw.normal(keys[0], rows, mean_f, 0.02)
            cr = draw.normal(keys[1], rows, state.memory.recalled(keys[2], rows)["cr"], 0.05)
            parent = draw.index(keys[3], rows, n)
            a = draw.by_rank(keys[4], rows, new_order, n, pressure=3)
            best = draw.index(keys[5], rows, leaders, avoid=[parent, a])
            b = draw.index(keys[6], rows, n, avoid=[best, a])
            x = new[parent]
            mutants = x + f * (top[top_order[best]] - x + new[a] - top[top_order[b]])
            mutants = self.repair(keys[7], mutants, x, evaluator.lower, evaluator.upper)
            trials, taken = crossed_with_shares(self.crossover, keys[8], x, mutants, cr)
            return trials, {"parent": parent, "cr": taken}

        def batch(carry: Any, given: tuple[Array, Array]) -> tuple[Any, Any]:
            (new, top, cursor, ledger), (number, keys) = carry, given
            part, spent = (number, self.batches), evaluator.at(ledger)
            trials, spent = new.trials(keys[0], functools.partial(make, new, top), spent, part=part)
            contest = new.contest(keys[1], trials, spent, trials.notes["parent"])
            new = new.overwritten(cursor, trials, contest.no_worse, spent)
            top = top.joined(trials, contest.no_worse, spent)
            cursor = (cursor % n + contest.no_worse.sum(dtype=n.dtype)) % n
            found = contest.no_worse, contest.gains, trials.notes["cr"]
            return (new, top, cursor, spent.ledger), found

        batches = jnp.arange(self.batches, dtype=n.dtype), keys[2:].reshape(-1, 2)
        first = new, top, state.cursor, evaluator.ledger
        (new, top, cursor, ledger), found = lax.scan(batch, first, batches)
        succeeded, gains, crossed = map(jnp.ravel, found)
        rate = succeeded.sum(dtype=n.dtype).astype(float) / n.astype(float)
        memory = state.memory.learnt(gains, {"cr": crossed}, kept=0.5, undefined=1)
        return State(new, cursor, top, rate, memory), evaluator.at(ledger)
