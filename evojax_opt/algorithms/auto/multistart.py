"""A descent, run again and again: from the best point, by hops, and from anywhere."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core import differences
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose

# A gain under this share of the value is not worth a new descent.
SIGNIFICANT = 1e-9
# Points this close, as a share of each variable's range, are the same minimum.
_SAME_PLACE = 1e-3
# The temperature settles where one climb in eight is taken.
_COOLING, _WARMING = 0.7, 1.05
# The stride settles where one hop in five comes back, to within this share of the value.
_LONGER, _SHORTER, _SAME_VALUE = 1.2, 0.955, 1e-4
_LEAST_APPETITE = 1 / 10


class Start(NamedTuple):
    """The variables that a descent starts with, and where they come from."""

    best: Array
    x: Array
    # Whether it is near the best point, and need not touch the constraints that are active there.
    skips_constraints: Array


class Walker(NamedTuple):
    """The minimum that basin hopping stands at (Wales and Doye, 1997). It may be a poor one."""

    x: Array
    # Infinite until a descent has ended feasible.
    cost: Array
    # 0 until a descent has ended higher.
    temperature: Array
    # The deviation of a hop in all variables, as a share of each range; and if one is under way.
    stride: Array
    is_striding: Array

    def after(self, key: Array, x: Array, cost: Array) -> "Walker":
        """It moves to a lower minimum, and by Metropolis's rule to a higher one."""
        rise = cost - self.cost
        climbs = (rise > SIGNIFICANT * jnp.abs(cost)) & jnp.isfinite(rise)
        temperature = jnp.where(climbs & (self.temperature == 0), rise / 2, self.temperature)
        moves = rise < -temperature * jnp.log(draws.uniform(key))
        temperature *= jnp.where(climbs, jnp.where(moves, _COOLING, _WARMING), 1)
        is_back = jnp.abs(rise) <= _SAME_VALUE * jnp.abs(cost)
        change = jnp.where(is_back, _LONGER, _SHORTER)
        stride = jnp.clip(self.stride * jnp.where(self.is_striding, change, 1), 1e-4, 0.5)
        return Walker(
            *choose(moves, (x, cost), (self.x, self.cost)), temperature, stride, self.is_striding
        )


class State(NamedTuple):
    search: Any
    # The best point as it stood when a descent last started from it.
    polished: Fitness
    starts: Array
    walker: Walker
    # Whether this descent began anywhere. And how many such have ended at the best point, or -inf
    # once any has not.
    is_from_anywhere: Array
    repeats: Array


class MultiStart(Algorithm):
    """A subclass is the descent. Its own state has `over`.

    Args:
        exact: take derivatives by autodiff, and not by differences.
    """

    # The share of its hops in which the walker moves all variables.
    strides: ClassVar[float] = 0

    exact: bool = True

    @abc.abstractmethod
    def begin(self, start: Start, evaluator: Evaluator) -> Any:
        """A search whose first iteration evaluates the start."""

    @abc.abstractmethod
    def iterate(self, key: Array, search: Any, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        """The search a little further on."""

    def reached(self, search: Any) -> tuple[Array, Array]:
        """Where it stands, and the values there in standard form."""
        return search.descent.x, search.descent.values

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        best, no = evaluator.ledger.best, jnp.zeros((), bool)
        search = self.begin(Start(best.x, best.x, no), evaluator)
        walker = Walker(
            best.x, jnp.asarray(jnp.inf, float), jnp.zeros(()), jnp.asarray(0.1, float), no
        )
        return State(search, best.fitness, jnp.int32(1), walker, no, jnp.zeros(())), evaluator

    def is_on_first(self, state: State) -> Array:
        """Whether its first descent is still under way."""
        return (state.starts == 1) & ~jnp.asarray(state.search.over)

    def appetite(self, state: State, evaluator: Evaluator) -> Array:
        """Starts that all end in one place say that more would find nothing."""
        has_news = evaluator.ledger.best.fitness.improves_on(state.polished, SIGNIFICANT)
        repeats = jnp.where(has_news, 0, jnp.maximum(state.repeats, 0))
        return jnp.maximum(16 / (16 + repeats**2), _LEAST_APPETITE)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        start_key, search_key = draws.split(key)
        state = lax.cond(
            state.search.over, lambda: self._restarted(start_key, state, evaluator), lambda: state
        )
        search, evaluator = self.iterate(search_key, state.search, evaluator)
        return state._replace(search=search), evaluator

    def _restarted(self, key: Array, state: State, evaluator: Evaluator) -> State:
        coin_key, anywhere_key, hop_key, walk_key = draws.split(key, 4)
        best, dim = evaluator.ledger.best, evaluator.dim
        end, values = self.reached(state.search)
        cost = jnp.where(jnp.all(values[1:] <= 0) & jnp.isfinite(values[0]), values[0], jnp.inf)
        walker = state.walker.after(walk_key, end, cost)
        is_repeat = jnp.all(jnp.abs(end - best.x) <= _SAME_PLACE * differences.ranges(evaluator))
        repeats = state.repeats + jnp.where(
            state.is_from_anywhere, jnp.where(is_repeat, 1, -jnp.inf), 0
        )

        # Polishing twice in a row could go on for ever on a problem that is not smooth.
        polish = best.fitness.improves_on(state.polished, SIGNIFICANT) & (state.starts % 2 == 1)
        # The more variables there are, the less a start from anywhere or from the walker is worth.
        chances = jnp.asarray([dim / (dim + 10), 0.8, 50 / (dim + 100)])
        hop, skips, walks = draws.bernoulli(coin_key, chances, (3,))
        walks &= walker.cost < jnp.inf
        near = _near(hop_key, jnp.where(walks, walker.x, best.x), evaluator)
        if self.strides:
            toss_key, step_key = draws.split(draws.fold_in(hop_key, 1))
            strides = draws.bernoulli(toss_key, self.strides / (1 + (dim / 300) ** 2), ()) & (
                walker.cost < jnp.inf
            )
            step = (
                walker.stride * (evaluator.upper - evaluator.lower) * draws.normal(step_key, (dim,))
            )
            near = jnp.where(strides, walker.x + step, near)
            walker = walker._replace(is_striding=strides & hop & ~polish)
        anywhere = draws.uniform_between(anywhere_key, evaluator.lower, evaluator.upper, (dim,))
        x = evaluator.decode(jnp.where(polish, best.x, jnp.where(hop, near, anywhere)))
        search = self.begin(Start(best.x, x, ~polish & hop & skips & ~walks), evaluator)
        polished = choose(polish, best.fitness, state.polished)
        return State(search, polished, state.starts + 1, walker, ~polish & ~hop, repeats)


def _near(key: Array, x: Array, evaluator: Evaluator) -> Array:
    """The point with some variables moved, by a share and a distance drawn on log scales."""
    draw_key, place_key, order_key, step_key = draws.split(key, 4)
    dim, (many, far, scattered) = len(x), draws.uniform(draw_key, (3,))
    count = dim**many
    offset = (lax.iota(np.int32, dim) - draws.integers(place_key, dim)) % dim
    # Variables that interact are often neighbours, so half the time those moved are.
    chosen = jnp.where(scattered < 0.5, draws.bernoulli(order_key, count / dim), offset < count)
    width = evaluator.upper - evaluator.lower
    step = 0.5 * width * 300.0**-far * draws.normal(step_key, (dim,))
    return jnp.where(chosen | (offset == 0), x + step, x)
