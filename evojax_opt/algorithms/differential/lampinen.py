"""The search of `differential_evolution`. It is not in the catalog."""

from typing import Annotated, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Population, feasibility_order
from evojax_opt.core.options import PartSource, Probability
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, copy_of, take, with_rows
from evojax_opt.operators import bounds, differential, draw

# How many donors each takes, and the mutant from the target, the best member, F and the donors.
MUTANTS: dict[str, tuple[int, Any]] = {
    "best1": (2, lambda x, best, f, a, b: best + f * (a - b)),
    "best2": (4, lambda x, best, f, a, b, c, d: best + f * (a + b - c - d)),
    "rand1": (3, lambda x, best, f, a, b, c: a + f * (b - c)),
    "rand2": (5, lambda x, best, f, a, b, c, d, e: a + f * (b + c - d - e)),
    "randtobest1": (3, lambda x, best, f, a, b, c: a + f * (best - a + b - c)),
    "currenttobest1": (2, lambda x, best, f, a, b: x + f * (best - x + a - b)),
}
CROSSOVERS = {"bin": differential.binomial, "exp": differential.exponential}


class Scored(NamedTuple):
    """Points with the objective's own values, which are infinite where a constraint is broken."""

    x: Any
    f: Any
    violations: Any

    @property
    def fitness(self) -> Fitness:
        cost = jnp.minimum(self.f, jnp.finfo(self.f.dtype).max)
        return Fitness(jnp.where(jnp.isnan(self.f), jnp.inf, cost), self.violations)

    @property
    def feasible(self) -> Array:
        return (self.violations == 0).all(axis=1)  # type: ignore[no-any-return]

    def no_worse_than(self, other: "Scored") -> Array:
        """Lampinen's rule: no constraint is broken by more, and if none is, f is no higher."""
        cheap_enough = ~other.feasible | (self.fitness.cost <= other.fitness.cost)
        return (self.violations <= other.violations).all(axis=1) & cheap_enough  # type: ignore[no-any-return]


class State(NamedTuple):
    # The best member is the first.
    population: Scored
    feasible_evals: Array
    batches_with_feasible: Array
    converged: Array


class _Data(PartSource):
    """Marks an option that holds arrays, so that other values compile nothing."""

    def build(self, spec: Any) -> Any:
        return spec


class LampinenDE(Algorithm):
    """Differential evolution with dither, and with Lampinen's rule under constraints.

    Args:
        first: the first population, one member a row.
        immediate: a trial replaces its target before the next is made, not after the generation.
        f_low, f_high: each generation draws its F between these.
        tol, atol: it stops once the deviation of f is within `atol + tol * |mean|`.
    """

    keeps_fractions = True

    first: Annotated[Any, _Data()] = None
    mutation: Literal["best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1"] = "best1"
    crossover: Literal["bin", "exp"] = "bin"
    immediate: bool = True
    f_low: float = 0.5
    f_high: float = 1.0
    cr: Probability = 0.7
    tol: float = 0.01
    atol: float = 0.0

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        members, evaluator = _scored(self.first, evaluator)
        count = members.feasible.sum()
        return State(best_first(members), count, jnp.sign(count), jnp.bool_(False)), evaluator

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        size = len(state.population.x)

        def tried(start: Any, count: int, carry: Any) -> Any:
            members, evals, ledger = carry
            rows = start + lax.iota(np.int32, count)
            x, _ = self.trials(key, members.x, rows, evaluator.lower, evaluator.upper)
            trials, spent = _scored(x, evaluator.at(ledger))
            members = self.survivors(members, start, trials)
            return members, evals + trials.feasible.sum(), spent.ledger

        carry = state.population, jnp.zeros((), int), evaluator.ledger
        if self.immediate:
            carry = lax.fori_loop(np.int32(0), np.int32(size), lambda i, c: tried(i, 1, c), carry)
        else:
            carry = tried(np.int32(0), size, carry)
        members, evals, ledger = carry
        counts = state.feasible_evals + evals, state.batches_with_feasible + jnp.sign(evals)
        return State(members, *counts, self.is_settled(members.f)), evaluator.at(ledger)

    def trials(
        self, key: Array, x: Array, rows: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """The trials of these members, and the donors of each.

        A member's draws depend only on the key and its row, not on the others that are asked for.
        """
        dither_key, key = draws.split(key)
        f = draws.uniform_between(dither_key, self.f_low, self.f_high, ())
        count, mutant_of = MUTANTS[self.mutation]

        def make(row: Array) -> tuple[Array, Array]:
            donor_key, crossover_key, repair_key = draws.split(draws.fold_in(key, row), 3)
            donors = draw.distinct(donor_key, row[None], *[len(x)] * count)
            target = take(x, row[None])
            mutant = mutant_of(target, x[:1], f, *(take(x, each) for each in donors))
            trial = CROSSOVERS[self.crossover](crossover_key, target, mutant, self.cr)
            trial = bounds.resample(repair_key, trial, target, lower, upper)
            return trial[0], jnp.concatenate(donors)

        return jax.vmap(make)(rows)

    def survivors(
        self, members: Scored, start: Array, trials: Scored, tried: Any = True, fresh: Any = False
    ) -> Scored:
        """The population after the `tried` trials have met the members from `start` on.

        Args:
            fresh: the best member is not yet the first.
        """
        targets = copy_of(members, start + lax.iota(np.int32, len(trials.x)))
        wins = tried & trials.no_worse_than(targets)
        after = with_rows(members, start, choose(wins, trials, targets))
        if not self.immediate:
            return best_first(after)
        leader = take(after, np.zeros(1, np.int32))
        better = feasibility_order(trials.fitness).beats(feasibility_order(leader.fitness))
        leads = wins & trials.no_worse_than(leader) & better
        # The first member's own trial is the leader by now, but another may break less in sum.
        return best_first(after, fresh | leads.any() | (wins[0] & (start == 0)))

    def is_settled(self, f: Array) -> Array:
        # Equal values must have no spread, however their mean rounds.
        spread = jnp.std(f - f[0])
        return jnp.isfinite(f).all() & (spread <= self.atol + self.tol * jnp.abs(f.mean()))

    def converged(self, state: State) -> Array:
        return state.converged

    def population(self, state: State) -> Population:
        return Population(state.population.x, state.population.fitness)


def best_first(members: Scored, wanted: Any = True) -> Scored:
    """The best member and the first, each in the other's place."""
    best = lax.cond(wanted, lambda: feasibility_order(members.fitness).best(), lambda: np.int32(0))
    both = copy_of(members, jnp.stack([jnp.int32(0), best]))
    first, leader = (jax.tree.map(lambda a, row=row: a[row : row + 1], both) for row in (0, 1))
    return with_rows(with_rows(members, best, first), np.int32(0), leader)


def _scored(x: Array, evaluator: Evaluator) -> tuple[Scored, Evaluator]:
    batch, values, evaluator = evaluator.with_values(x)
    # The evaluator's own fitness would take a point with a NaN objective for infeasible.
    violations = evaluator.problem.violations(values.g, values.h)
    violations = jnp.where(jnp.isnan(violations), jnp.inf, violations)
    f = jnp.where((violations == 0).all(axis=1), values.f, jnp.inf)
    return Scored(batch.x, f, violations), evaluator
