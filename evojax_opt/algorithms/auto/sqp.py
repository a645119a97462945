"""Sequential quadratic programming in a trust region, on the l1 penalty (Fletcher, 1987)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.algorithms.auto import slopes
from evojax_opt.algorithms.auto.multistart import MultiStart, Start
from evojax_opt.core import differences
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels.quadratic import elastic_minimum
from evojax_opt.kernels.quasi_newton import damped_bfgs

_FIRST_RADIUS = 0.2


class _Search(NamedTuple):
    """Steps, derivatives and the radius are in units of each variable's range."""

    x: Array
    values: Array
    jacobian: Array
    # Of the Lagrangian, by damped BFGS. 0 until the first derivatives are known.
    hessian: Array
    radius: Array
    prices: Array
    # What the constraints' curvature added to the last trial, which the next one corrects.
    curvature: Array
    correcting: Array
    iterations: Array
    over: Array


class _Proposal(NamedTuple):
    step: Array
    multipliers: Array
    # Whether the step meets the linearised constraints.
    consistent: Array


class SQP(MultiStart):
    def begin(self, start: Start, evaluator: Evaluator) -> _Search:
        count, dim = len(slopes.widest_margins(evaluator)), evaluator.dim
        none, no = jnp.zeros(count), jnp.zeros((), bool)
        blank = jnp.zeros(1 + count), jnp.zeros((1 + count, dim)), jnp.zeros((dim, dim))
        radius = jnp.asarray(_FIRST_RADIUS, float)
        return _Search(start.x, *blank, radius, none, none, no, jnp.int32(0), no)

    def reached(self, search: _Search) -> tuple[Array, Array]:
        return search.x, search.values

    def iterate(self, key: Array, search: _Search, evaluator: Evaluator) -> Any:
        problem, first = evaluator.problem, search.iterations == 0
        width, margins = differences.ranges(evaluator), _margins(search, evaluator)
        step, multipliers, consistent = _proposal(search, margins, evaluator)
        x = jnp.where(
            first, search.x, jnp.clip(search.x + step * width, problem.lower, problem.upper)
        )
        [values], evaluator = slopes.values_at(x[None], evaluator)

        prices = jnp.maximum(2 * multipliers, search.prices / 4)
        prices = jnp.where(search.correcting, search.prices, prices)

        def merit(values: Array) -> Array:
            return values[0] + prices @ jnp.maximum(values[1:] + margins / 2, 0)

        linear = search.values + search.jacobian @ step
        modelled = merit(linear.at[1:].add(search.curvature)) + step @ search.hessian @ step / 2
        before = merit(search.values)
        predicted, gained = before - modelled, before - merit(values)
        finite = jnp.isfinite(values).all()
        accepted = finite & (first | (gained > jnp.maximum(1e-4 * predicted, 0)))
        corrects = ~accepted & ~search.correcting & finite & (merit(values) - values[0] > 0)

        length = jnp.abs(step).max()
        grown = jnp.clip(3 * length, search.radius / 3, 1)
        radius = jnp.where(
            gained > 0.6 * predicted, grown, jnp.where(gained > 0.1 * predicted, 1, 0.5) * length
        )
        radius = jnp.where(accepted, radius, jnp.where(corrects, search.radius, 0.3 * length))
        eps = float(jnp.finfo(x.dtype).eps)
        settled = (jnp.abs(predicted) <= 4 * eps * jnp.abs(before)) | ~(radius > 10 * eps)
        tired = search.iterations > 150 + 15 * len(x)
        after = search._replace(
            radius=jnp.where(first, search.radius, radius),
            prices=jnp.where(first, 0, prices),
            curvature=jnp.where(corrects, (values - linear)[1:], 0),
            correcting=corrects,
            iterations=search.iterations + 1,
            over=jnp.where(first, ~finite, settled | tired),
        )

        def moved() -> Any:
            jacobian, spent = slopes.jacobian(x, values, self.exact, evaluator)
            jacobian *= width
            turn = jnp.append(1, multipliers) @ (jacobian - search.jacobian)
            learnt = jnp.where(consistent, damped_bfgs(search.hessian, step, turn), search.hessian)
            hessian = jnp.where(first, _first_hessian(jacobian[0]), learnt)
            return after._replace(
                x=x, values=values, jacobian=jacobian, hessian=hessian
            ), spent.ledger

        after, ledger = lax.cond(accepted & ~after.over, moved, lambda: (after, evaluator.ledger))
        return after, evaluator.at(ledger)


def _margins(search: _Search, evaluator: Evaluator) -> Array:
    """How far inside each constraint to aim, so that round-off leaves the answer feasible."""
    width = differences.ranges(evaluator)
    size = jnp.abs(search.jacobian[1:]) @ jnp.where(width > 0, jnp.abs(search.x) / width + 1e-6, 0)
    eps = float(jnp.finfo(size.dtype).eps)
    return jnp.minimum(eps**0.8 * size, slopes.widest_margins(evaluator))


def _proposal(search: _Search, margins: Array, evaluator: Evaluator) -> _Proposal:
    """The model's minimum in the trust region, solved with everything scaled to about 1."""
    problem, radius = evaluator.problem, search.radius
    width, eps = differences.ranges(evaluator), float(jnp.finfo(radius.dtype).eps)
    movable = width > 0
    room = (
        jnp.where(movable, (bound - search.x) / (width * radius), 1)
        for bound in (problem.lower, problem.upper)
    )
    lower, upper = (jnp.clip(side, -1, 1) for side in room)
    lengths = jnp.linalg.norm(search.jacobian, axis=1)
    sizes = jnp.where(lengths > 0, lengths, 1)
    scale = jnp.maximum(sizes[0], 1e-3 * radius * jnp.diag(search.hessian).max())
    scaled = search.jacobian / sizes.at[0].set(scale)[:, None]
    # Past this, a row holds or fails all over the region, whatever its offset.
    reach = 1 + len(width) ** 0.5
    offsets = (search.values[1:] + search.curvature + margins) / (sizes[1:] * radius)
    offsets = jnp.where(lengths[1:] > 0, jnp.clip(offsets, -reach, reach), -1)
    hessian = search.hessian * (radius / scale)
    box, price = (jnp.where(movable, lower, -1), upper), eps**-0.35
    u, multipliers = elastic_minimum(hessian, scaled[0], scaled[1:], offsets, box, price)
    consistent = jnp.all(multipliers < price / 2)
    return _Proposal(jnp.where(movable, u * radius, 0), multipliers * scale / sizes[1:], consistent)


def _first_hessian(slope: Array) -> Array:
    length = jnp.linalg.norm(slope)
    return jnp.eye(len(slope)) * jnp.where(length > 0, length, 1)
