"""Searching without bounds: in a finite region, which grows when the search presses against it."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core import box, differences
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Population, feasibility_order
from evojax_opt.core.ledger import Ledger
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, take, with_rows

# The first region reaches this many times each variable's scale from the start.
_REACH = 10.0
_FAR_POINTS, _PROBE_STEP = 32, 1e-3
# Either kind of probe is left out if it would take more than this share of the budget.
_MOST_FOR_PROBES = 0.1
# Shares of the region's width: a point this near a side is at it, or would be next.
_AT_SIDE, _NEAR_SIDE = 0.02, 0.25
# A settled search looks further off after this share of the budget without a gain.
_PATIENCE, _GAIN = 0.25, 1e-9


class Region(NamedTuple):
    lower: Array
    upper: Array
    # The best point when the region was made, from which the search starts.
    start: Array
    # Whether the search has yet to start in it.
    is_new: Array
    growths: Array
    # The evaluation that found the last best point to be reviewed.
    reviewed: Array
    # The last real gain, and the share of the budget at which it or the last growth came.
    gain: Fitness
    gained_at: Array

    def confining(self, evaluator: Evaluator) -> Evaluator:
        """To an algorithm, the region is the problem's box."""
        problem = evaluator.problem.replace(lower=self.lower, upper=self.upper)
        return dataclasses.replace(evaluator, problem=problem, x0=self.start)


def first(key: Array, evaluator: Evaluator) -> tuple[Region, Ledger]:
    """Around `x0` or near 0, and as wide as that point and the slopes there suggest."""
    problem = evaluator.problem
    is_open = box.are_open(problem.lower, problem.upper, jnp)
    far_key, near_key = draws.split(key)
    usual = draws.uniform_between(
        near_key, *box.usual(problem.lower, problem.upper, jnp), (problem.dim,)
    )
    _, evaluator = evaluator(evaluator.with_x0(usual[None]))
    evaluator = _looked_far(far_key, is_open, evaluator)
    x = evaluator.best
    lengths, evaluator = _lengths(x, is_open, evaluator)
    # One variable that hardly matters here says nothing of its scale, but all of them do.
    longest = jnp.maximum(jnp.min(jnp.where(is_open, lengths, jnp.inf)), 1)
    lengths = jnp.minimum(lengths, jnp.where(jnp.isfinite(longest), longest, 1))
    scale = jnp.maximum(jnp.maximum(jnp.abs(x), lengths), 1.0 * problem.integrality)
    # A bound that is not huge was given for a reason, so the region reaches it.
    to_bound = jnp.minimum(x - problem.lower, problem.upper - x)
    is_huge = box.are_open(-to_bound / scale, to_bound / scale, jnp)
    radius = jnp.maximum(_REACH * scale, jnp.where(is_huge, 0, to_bound))
    lower, upper = _around(x, jnp.where(is_open, radius, jnp.inf), evaluator)
    best, no = evaluator.ledger.best, jnp.zeros((), bool)
    counts = jnp.int32(0), best.evals
    return Region(lower, upper, best.x, no, *counts, best.fitness, jnp.zeros(())), evaluator.ledger


def _farthest(evaluator: Evaluator) -> Array:
    """Past this, squares overflow or whole numbers have gaps."""
    limits = jnp.finfo(evaluator.best.dtype)
    return jnp.where(evaluator.problem.integrality, 0.5 / limits.eps, limits.max**0.48)


def _around(x: Array, radius: Array, evaluator: Evaluator) -> tuple[Array, Array]:
    problem = evaluator.problem
    is_open = box.are_open(problem.lower, problem.upper, jnp)
    farthest = jnp.where(is_open, jnp.maximum(_farthest(evaluator), jnp.abs(x)), jnp.inf)
    radius = jnp.where(problem.integrality, jnp.ceil(radius), radius)
    lower = jnp.maximum(jnp.maximum(x - radius, -farthest), problem.lower)
    return lower, jnp.minimum(jnp.minimum(x + radius, farthest), problem.upper)


def _affords(evals: Any, evaluator: Evaluator) -> Array:
    return jnp.asarray(evals <= _MOST_FOR_PROBES * evaluator.stops.max_evals)


def _looked_far(key: Array, is_open: Array, evaluator: Evaluator) -> Evaluator:
    """Huge bounds may be meant, so try every size of number up to them. Infinite ones are not."""
    problem, x = evaluator.problem, evaluator.best
    shares = draws.uniform_between(key, -1.0, 1.0, (_FAR_POINTS, problem.dim))
    rooms = jnp.stack([x - problem.lower, problem.upper - x])
    bounds = jnp.stack([problem.lower, problem.upper])
    rooms = jnp.where(is_open & jnp.isfinite(bounds), jnp.minimum(rooms, _farthest(evaluator)), 0)
    powers = jnp.linspace(0, 1, _FAR_POINTS + 1)[1:, None]
    lengths = jnp.abs(shares) * rooms.max(axis=0) ** powers
    goes_up = jnp.where(lengths > rooms.min(axis=0), rooms[1] > rooms[0], shares > 0)
    wanted = (rooms.max() > 1e6) & _affords(_FAR_POINTS, evaluator)
    points = x + jnp.where(goes_up, lengths, -lengths)
    return evaluator(points, jnp.full(_FAR_POINTS, wanted))[1]


def _lengths(x: Array, is_open: Array, evaluator: Evaluator) -> tuple[Array, Evaluator]:
    """How far each variable must go for its slope and curvature to change the value by its size.

    The value is the violation at a point that has one. A length that is unknown is infinite.
    """
    dim, here = len(x), evaluator.ledger.best.fitness
    steps = _PROBE_STEP * jnp.where(x == 0, 1, jnp.abs(x))
    wanted = is_open & ~evaluator.problem.integrality & _affords(2 * is_open.sum(), evaluator)

    def measure(fitness: Fitness) -> Array:
        return jnp.where(here.violation > 0, fitness.violation, fitness.cost)

    def probe(numbers: Array, active: Array, table: Array, evaluator: Evaluator) -> Any:
        variable = jnp.minimum(numbers // 2, dim - 1)
        ways = jnp.where(numbers % 2 == 0, 1, -1)[:, None]
        points = jnp.where(variable[:, None] == lax.iota(np.int32, dim), x + ways * steps, x)
        probed, evaluator = evaluator(points, active & take(wanted, variable))
        return with_rows(table, numbers[0], measure(probed.fitness)), evaluator

    size = min(2 * dim, differences.BATCH)
    blank = jnp.full(2 * dim + size, jnp.inf)
    count = jnp.where(wanted.any(), 2 * dim, 0)
    table, evaluator = differences.in_batches(count, probe, blank, evaluator, size)
    up, down = table[: 2 * dim].reshape(dim, 2).T / jnp.abs(measure(here)) - jnp.sign(measure(here))
    slope, curvature = jnp.abs(up - down) / 2, jnp.abs(up + down)
    lengths = 2 * steps / (slope + jnp.sqrt(slope**2 + 2 * curvature))
    return jnp.where(lengths > 0, lengths, jnp.inf), evaluator


def reviewed(region: Region, members: Population, evaluator: Evaluator) -> tuple[Region, Ledger]:
    """The region after a generation. The evaluator has the problem's own bounds."""
    best, width = evaluator.ledger.best, region.upper - region.lower
    limits = _around(best.x, jnp.full_like(width, jnp.inf), evaluator)

    def sides(share: float) -> Array:
        """1 or -1 for a variable near a side that can move out."""
        above = (region.upper - best.x <= share * width) & (region.upper < limits[1])
        below = (best.x - region.lower <= share * width) & (region.lower > limits[0])
        return 1 * above - 1 * below

    # A variable that does not matter drifts to the sides too, but a step back in costs nothing.
    at_side = sides(_AT_SIDE)
    is_due = (at_side != 0).any() & (best.evals != region.reviewed)
    step = jnp.maximum(_AT_SIDE * width, 1.0 * evaluator.problem.integrality)
    inner, evaluator = evaluator((best.x - at_side * step)[None], is_due[None])
    presses = is_due & feasibility_order(best.fitness).beats(feasibility_order(inner.fitness))[0]

    gains = best.fitness.improves_on(region.gain, _GAIN)
    gained_at = jnp.where(gains, evaluator.progress, region.gained_at)
    can_grow = (region.lower > limits[0]) | (region.upper < limits[1])
    waited = evaluator.progress - gained_at > _PATIENCE
    is_stuck = waited & can_grow.any() & (_has_settled(members) | ~evaluator.ledger.saw_finite)

    factor = 10.0 ** jnp.minimum(1 + region.growths // 2, 6)
    grows = jnp.where(presses, sides(_NEAR_SIDE) != 0, is_stuck & can_grow)
    lower, upper = _around(best.x, jnp.where(presses, factor, _REACH) * width / 2, evaluator)
    is_new, best = presses | is_stuck, evaluator.ledger.best
    after = Region(
        jnp.where(grows, lower, region.lower),
        jnp.where(grows, upper, region.upper),
        jnp.where(is_new, best.x, region.start),
        is_new,
        region.growths + presses,
        jnp.where(is_new, region.reviewed, best.evals),
        choose(gains, best.fitness, region.gain),
        jnp.where(is_new, evaluator.progress, gained_at),
    )
    return after, evaluator.ledger


def _has_settled(members: Population) -> Array:
    cost = members.fitness.cost
    finite = jnp.abs(cost) < jnp.finfo(cost.dtype).max
    least = jnp.min(cost, where=finite, initial=jnp.inf)
    spread = jnp.max(cost, where=finite, initial=-jnp.inf) - least
    return ~(spread > 1e-6 * jnp.abs(least))
