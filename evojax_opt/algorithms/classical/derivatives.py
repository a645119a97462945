"""The slope and curvature that the gradient methods follow, charged to the budget."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from evojax_opt.algorithms.local.base import Scope
from evojax_opt.core import gradients
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.gradients import Measure, jacobian
from evojax_opt.core.memory import memory_limit, size_in_words
from evojax_opt.core.search_problem import Evaluation, SearchProblem
from evojax_opt.errors import InputError

# The Hessian, its tangents, its eigenvectors and LAPACK's workspace.
_HESSIAN_COPIES = 6


def tightened(problem: SearchProblem, values: Evaluation) -> tuple[Array, Array]:
    """Slightly tighter constraints: g, which must be at most 0, and the band for h.

    A method that approaches these from outside becomes feasible on the way.
    """
    margin = float(jnp.finfo(values.f.dtype).eps) ** 0.5
    band = jnp.maximum(problem.equality_tolerance - margin, 0)
    return values.g - problem.inequality_tolerance + margin, band


def shortfalls(problem: SearchProblem, values: Evaluation) -> Array:
    """Violations of the `tightened` constraints."""
    g, band = tightened(problem, values)
    excess = [g, jnp.abs(values.h) - band]
    joined = jnp.concatenate(excess, axis=-1)
    return jnp.where(joined <= 0, 0, joined)


def _height(point: Population, evaluator: Evaluator) -> Measure:
    """What to descend: the cost from a feasible point, and else the squared violations."""
    problem = evaluator.problem

    def height(values: Evaluation) -> Array:
        cost = problem.cost(values.f)
        if not point.fitness.is_constrained:
            return cost
        broken = jnp.sum(shortfalls(problem, values) ** 2)
        return jnp.where(point.fitness.violation[0] == 0, cost, broken)

    return height


def _room(x: Array, slope: Array, scope: Scope, evaluator: Evaluator) -> Array:
    """How far each variable may go downhill."""
    movable = scope.mask & ~evaluator.problem.integrality & jnp.isfinite(slope)
    return jnp.where(movable, jnp.where(slope > 0, x - evaluator.lower, evaluator.upper - x), 0)


def gradient(
    key: Array, point: Population, scope: Scope, evaluator: Evaluator
) -> tuple[Array, Evaluator]:
    """The slope at an evaluated point; 0 for a variable that cannot follow it."""
    x = evaluator.decode(point.x[0])
    _, slope, evaluator = jacobian(_height(point, evaluator), x, key, evaluator)
    return jnp.where(_room(x, slope, scope, evaluator) > 0, slope, 0), evaluator


class Quadratic(NamedTuple):
    """A model of the function along the Hessian's eigenvectors, so that damping is a division."""

    axes: Array
    slopes: Array
    # Their absolute values, so that every step leads downhill.
    curvatures: Array
    free: Array
    # Keeps the step finite along a flat axis.
    least_damping: Array

    def step(self, damping: Array) -> Array:
        """-(H + damping I)^-1 times the gradient."""
        return jnp.where(self.free, -self.axes @ (self.slopes / (self.curvatures + damping)), 0)


def check_hessian_fits(dim: int) -> None:
    needed, memory = _HESSIAN_COPIES * 8 * dim * dim, memory_limit()
    if needed > memory:
        raise InputError(
            f"the Hessian of {dim:,} variables needs about {size_in_words(needed)} of memory, but "
            f"this process may use only {size_in_words(memory)}; use cauchy or gradient"
        )


def quadratic(
    key: Array, point: Population, scope: Scope, evaluator: Evaluator
) -> tuple[Quadratic, Evaluator]:
    """The model at an evaluated point."""
    check_hessian_fits(evaluator.dim)
    x = evaluator.decode(point.x[0])
    slope, hessian, evaluator = gradients.hessian(_height(point, evaluator), x, key, evaluator)
    room = _room(x, slope, scope, evaluator)
    free = room > 0
    slope = jnp.where(free, slope, 0)
    hessian = jnp.where(free & free[:, None] & jnp.isfinite(hessian), hessian, 0)
    # A variable about to meet its bound steps on its own, or the others would count on a move
    # that the box cuts short (Bertsekas, 1982).
    coupled = 100 * room * jnp.abs(jnp.diag(hessian)) >= jnp.abs(slope)
    hessian = jnp.where((coupled & coupled[:, None]) | jnp.eye(len(x), dtype=bool), hessian, 0)

    signed, axes = jnp.linalg.eigh(hessian)
    curvatures, floats = jnp.abs(signed), jnp.finfo(x.dtype)
    scale = jnp.max(curvatures) + jnp.max(jnp.abs(slope)) / jnp.max(
        evaluator.upper - evaluator.lower
    )
    least = jnp.fmax(float(floats.eps) ** 0.75 * scale, floats.tiny)
    return Quadratic(axes, slope @ axes, curvatures, free, least), evaluator
