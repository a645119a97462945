"""CMA-ES on each group of variables that interact, with the turns going to those that matter.

The groups are RDG3's, as in Sun et al. (2019). Variables that interact with none are left to the
other searches.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.strategies import cmaes
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness
from evojax_opt.decomposition.grouping import Groups, label_counts, packed
from evojax_opt.decomposition.rdg3 import RDG3
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, first_true, take
from evojax_opt.kernels.cholesky import upper_factor

# Smaller groups are joined, and larger ones are cut.
_NARROWEST, _WIDEST = 20, 100
_BLOCK, _DOUBLINGS, _GENERATIONS, _SIGMA = 16, 4, 32, 0.2
# With fewer evaluations for each variable, finding the groups would take too many of them.
_FEWEST_EVALS = 300
# Each restart in a row that fails leaves its group this share of its claim.
_RESTARTS_CHANCE, _AFTER_A_FAILURE = 0.03, 0.3
_GROUPING = RDG3(limit=_NARROWEST)


class _PaddedCMAES(cmaes.CMAES):
    def real_variables(self, evaluator: Evaluator) -> Array:
        assert evaluator.group is not None
        return evaluator.group.indices < evaluator.problem.dim


_STRATEGY = _PaddedCMAES(pop_size=_BLOCK, doublings=_DOUBLINGS)


class _Search(NamedTuple):
    """One group's CMA-ES between its turns."""

    # Without its factor.
    distribution: cmaes.Distribution
    # Generations in this start, and what they have taken off the best cost.
    age: Array
    gain: Array
    restarts: Array
    # Restarts in a row that gained nothing.
    failures: Array
    # How much of the cost is at stake in it. The greatest has the next turn.
    stake: Array


class State(NamedTuple):
    groups: Groups
    searches: _Search
    # The share of the variables that are in whole groups; NaN until the groups are known.
    covered: Array


class GroupedCMAES(Algorithm):
    """Its first turn only finds the groups."""

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        count, zero, none = evaluator.dim // _NARROWEST, jnp.int32(0), jnp.zeros(())
        still, matrix = jnp.zeros(_WIDEST), jnp.zeros((_WIDEST, _WIDEST))
        spread = cmaes.Distribution(still, none, matrix, none, still, still)
        one = _Search(spread, zero, none, zero, zero, none + jnp.inf)
        searches = jax.tree.map(lambda a: jnp.broadcast_to(a, (count, *a.shape)), one)
        groups = Groups(jnp.zeros(evaluator.dim, np.int32), jnp.zeros(count + 1, np.int32))
        return State(groups, searches, none + jnp.nan), evaluator

    def appetite(self, state: State, evaluator: Evaluator) -> Array:
        is_affordable = evaluator.stops.max_evals >= _FEWEST_EVALS * evaluator.dim
        found = jnp.clip(5 * state.covered, 0.1, 1) * (state.groups.starts[-1] > 0)
        return jnp.where(jnp.isnan(state.covered), is_affordable, found)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        def decomposed() -> Any:
            structure, spent = _GROUPING.structure(key, evaluator)
            groups, covered = _sized(structure.labels, len(state.searches.stake))
            return state._replace(groups=groups, covered=covered), spent.ledger

        def visited() -> Any:
            choice_key, visit_key = draws.split(key)
            group = _next_group(choice_key, state)
            part = evaluator.restricted(state.groups.indices(group, _WIDEST), evaluator.best)
            search, ledger = _visit(visit_key, take(state.searches, group), part)
            searches = jax.tree.map(lambda a, new: a.at[group].set(new), state.searches, search)
            return state._replace(searches=searches), ledger

        after, ledger = lax.cond(jnp.isnan(state.covered), decomposed, visited)
        return after, evaluator.at(ledger)


def _next_group(key: Array, state: State) -> Array:
    """The one with most at stake. Restarts get few turns while any first start goes on."""
    exists, is_restart = jnp.diff(state.groups.starts) > 0, state.searches.restarts > 0
    preferred = exists & (is_restart == draws.bernoulli(key, _RESTARTS_CHANCE, ()))
    stakes = jnp.where(jnp.where(preferred.any(), preferred, exists), state.searches.stake, -1)
    return first_true(stakes == stakes.max())


def _sized(labels: Array, count: int) -> tuple[Groups, Array]:
    """At most this many groups of a size that suits CMA-ES; and the share that was not cut."""
    members = packed(labels, 1).members
    labels = take(labels, members)
    sizes = take(label_counts(labels), labels)

    def placed(last: Any, variable: Any) -> Any:
        (group, filled), (is_first, size) = last, variable
        is_full = is_first & (filled > 0) & ((filled >= _NARROWEST) | (filled + size > _WIDEST))
        opens = is_full | (filled == _WIDEST)
        return (group + opens, jnp.where(opens, 1, filled + 1)), group + opens

    is_first = jnp.diff(labels, prepend=-1) != 0
    _, groups = lax.scan(placed, (jnp.int32(0), jnp.int32(0)), (is_first, sizes))
    groups = jnp.where(sizes > 1, groups, count)
    starts = jnp.sum(groups < np.arange(count + 1)[:, None], axis=1, dtype=np.int32)
    return Groups(members, starts), jnp.mean((sizes > 1) & (sizes <= _WIDEST), dtype=float)


def _visit(key: Array, search: _Search, part: Evaluator) -> tuple[_Search, Any]:
    """Some generations, with the other variables held at the best point."""
    real, context = _STRATEGY.real_variables(part), part.ledger.best.fitness
    size = _BLOCK << jnp.minimum(search.restarts, _DOUBLINGS)
    memory = _STRATEGY.constraints.init(part.unevaluated(part.best[None]).fitness, part)
    state = _STRATEGY.around(part.best, size, _SIGMA, memory, part)
    fresh = state.distribution._replace(factor=jnp.zeros(()))
    spread = choose(search.age == 0, fresh, search.distribution)
    # Nothing renews the padding's variances, which would otherwise fade to 0.
    is_padding = jnp.diag(~real)
    covariance = jnp.where(is_padding, spread.covariance[0, 0], spread.covariance)
    spread = spread._replace(covariance=covariance, factor=upper_factor(covariance))
    state = state._replace(distribution=spread, age=search.age)
    state, part = _STRATEGY.advance(key, state, part, _GENERATIONS)
    return _reviewed(search, state, context, real, part), part.ledger


def _reviewed(
    search: _Search, state: cmaes.State, before: Fitness, real: Array, part: Evaluator
) -> _Search:
    costs, spread, best = (
        state.population.fitness.cost,
        state.distribution,
        part.ledger.best.fitness,
    )
    least, limits = costs.min(), jnp.finfo(costs.dtype)
    variation = jnp.nan_to_num(jnp.mean(costs - least, where=costs < limits.max))
    gain, is_restart = search.gain + best.gain_over(before), search.restarts > 0
    round_off = float(limits.eps) ** 0.7 * jnp.abs(best.cost)
    is_visible = variation > round_off
    # A restart is only after another basin, so it need not reach the bottom.
    is_decided = is_restart & (variation < jnp.maximum((least - best.cost) / 30, 1e-4 * gain))
    has_broken = ~jnp.all((spread.sigma * jnp.diag(spread.factor) > limits.eps) | ~real)
    # A group that has never mattered may do so once the others are solved.
    is_over = is_decided | has_broken | (~is_visible & (search.age > 0))
    stake = jnp.maximum(jnp.maximum(variation, best.gain_over(before)), round_off)
    # A restart keeps the stake that it had at first, so that it is seen through.
    claim = stake * _AFTER_A_FAILURE ** search.failures.astype(float)
    stake = jnp.where(is_restart, jnp.where(search.age == 0, claim, search.stake), stake)
    return _Search(
        spread._replace(factor=jnp.zeros(())),
        jnp.where(is_over | ~is_visible, 0, state.age),
        jnp.where(is_over, 0, gain),
        search.restarts + is_over,
        jnp.where(is_over, (search.failures + 1) * (gain == 0), search.failures),
        jnp.where(is_over, jnp.inf, stake),
    )
