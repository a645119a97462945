"""The step of `edges` that moves a result inside its constraints, as a pure function for `run`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.execution import edges
from evojax_opt.execution.result import Result
from evojax_opt.kernels.arrays import choose
from evojax_opt.kernels.precision import with_full_products

_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 16, 128


def inside_the_constraints(result: Result, problem: SearchProblem) -> Result:
    """One run's result, moved if round-off could find it infeasible and there is room to move."""
    if not (any(problem.constrained) and edges.has_edges(problem)):
        return result
    problem = problem.prepared()
    x = result.x + _step_inside(*lax.stop_gradient((problem, result.x)))
    values = problem.evaluate(x)
    gives_up = problem.cost(values.f - result.f)
    typical = jnp.minimum(jnp.nan_to_num(jnp.abs(result.history.best[0]), nan=1), 1)
    is_as_good = gives_up <= _eps(problem, x) ** 0.5 * jnp.maximum(jnp.abs(result.f), typical)
    moves = result.feasible & (x != result.x).any() & (values.violation == 0) & is_as_good
    return choose(moves, edges.with_point(result, problem, x, values, jnp), result)


def _eps(problem: SearchProblem, x: Array) -> float:
    return float(np.finfo(x.dtype if problem.functions.code.x64 else np.float32).eps)


@with_full_products
def _step_inside(problem: SearchProblem, x: Array) -> Array:
    """The shortest step that makes room in every constraint that is near, or else 0."""
    eps, random = _eps(problem, x), np.random.default_rng(0)
    is_free = ~problem.integrality & (problem.lower < x) & (x < problem.upper)
    reach = jnp.where(is_free, edges.REACH * eps * jnp.abs(x), 0)

    def step_by(offset: Array) -> Array:
        return jnp.clip(x + offset * reach, problem.lower, problem.upper) - x

    def excess_at(offset: Array) -> Array:
        _, g, h, _ = problem.evaluate(x + step_by(offset))
        return jnp.append(g - problem.inequality_tolerance, abs(h) - problem.equality_tolerance)

    star = edges.star_of(len(x), random)
    count = 3 * min(jax.eval_shape(excess_at, x).size, len(x))
    count = min(max(count, _FEWEST_DIRECTIONS), _MOST_DIRECTIONS)
    # Far enough for round-off not to hide the slopes.
    directions = eps**-0.25 * random.normal(size=(count, len(x)))
    excess = lax.map(excess_at, jnp.asarray(np.vstack([star, directions]), x.dtype))
    here, around, far = excess[0], excess[: len(star)], excess[len(star) :]
    spread = jnp.nanmax(jnp.abs(around - here), axis=0)
    is_near = (spread > 0) & (here + 8 * spread > 0)
    changes = jnp.where(is_near, (far - here) / spread, 0)
    changes = jnp.where(jnp.isfinite(changes).all(axis=1, keepdims=True), changes, 0)
    rooms = np.array([0.5, 1, *edges.ROOMS])
    wanted = jnp.where(is_near[:, None], jnp.minimum(-rooms - (here / spread)[:, None], 0), 0)
    weights = jnp.linalg.lstsq(changes.T, wanted, rcond=1e-3 * eps**0.125)[0]
    offsets = weights.T @ directions
    tried = lax.map(excess_at, (offsets[:, None] + star).reshape(-1, len(x)))
    is_clear = (tried <= 0).reshape(len(rooms), -1).all(axis=1)
    moves = ~(around <= 0).all() & is_clear.any()
    return jnp.where(moves, step_by(offsets[is_clear.argmax()]), 0)
