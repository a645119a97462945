"""Derivatives, charged to the budget: by autodiff where JAX has them, and else by differences."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from evojax_opt.core import counting, differences
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.host import HostProblem
from evojax_opt.core.search_problem import Evaluation, SearchProblem
from evojax_opt.kernels.arrays import shapes_of
from evojax_opt.xla import jaxprs

Measure = Callable[[Evaluation], Array]

# Reverse mode costs at most about this many evaluations for each function.
_EVALS_PER_FUNCTION = 4


def derivative_cost(functions: int, variables: int) -> int:
    """Evaluations charged for a Jacobian: that of the cheaper of autodiff's two modes."""
    return min(variables, _EVALS_PER_FUNCTION * functions)


class Modes(NamedTuple):
    """Whether autodiff works in each way. A `while_loop` has no reverse mode, a `custom_vjp` no
    forward mode, and a callback neither."""

    forward: Callable[[], bool]
    reverse: Callable[[], bool]
    second: Callable[[], bool]


def modes(problem: SearchProblem) -> Modes:
    if isinstance(problem, HostProblem):
        return Modes(*(functools.partial(operator.ge, problem.order, n) for n in (1, 1, 2)))

    def works(transform: Callable[..., Any]) -> Callable[[], bool]:
        def tried(problem: SearchProblem, x: Array) -> Any:
            return transform(lambda x: sum(map(jnp.sum, problem.evaluate(x, None)[:3])), x)

        def answer() -> bool:
            try:
                jaxpr = jax.make_jaxpr(tried)(problem, shapes_of(problem.lower))
            except (ValueError, NotImplementedError, TypeError):
                return False
            # Forward mode through a reverse rule is refused only when it is compiled.
            return all(each.primitive.name != "custom_lin" for each in jaxprs.equations(jaxpr))

        return functools.cache(answer)

    return Modes(
        works(lambda total, x: jax.jvp(total, (x,), (x,))),
        works(lambda total, x: jax.grad(total)(x)),
        works(lambda total, x: jax.jvp(jax.grad(total), (x,), (x,))),
    )


def autodiff(problem: SearchProblem, functions: int, variables: int) -> tuple[Any, int] | None:
    """The cheaper of `jacfwd` and `jacrev` that works, and its cost."""
    available = modes(problem)
    forward = available.forward, jax.jacfwd, variables
    reverse = available.reverse, jax.jacrev, derivative_cost(functions, variables)
    is_wide = _EVALS_PER_FUNCTION * functions < variables
    choices = (reverse, forward) if is_wide or functions == 1 else (forward, reverse)
    return next(((mode, cost) for works, mode, cost in choices if works()), None)


def _measured(measure: Measure, key: Array | None, evaluator: Evaluator) -> Callable[..., Array]:
    return lambda x: measure(evaluator.problem.evaluate(evaluator.in_context(x[None])[0], key))


def jacobian(
    measure: Measure, x: Array, key: Array | None, evaluator: Evaluator
) -> tuple[Array, Array, Evaluator]:
    """A number or a vector that is made of the problem's values, and its derivatives, at `x`."""
    x, function = evaluator.decode(x), _measured(measure, key, evaluator)
    shape = jax.eval_shape(function, x).shape
    if (exact := autodiff(evaluator.problem, max(shape, default=1), len(x))) is not None:
        mode, cost = exact
        slopes, value = mode(lambda x: (function(x),) * 2, has_aux=True)(x)
        return _charged(value, slopes, evaluator, cost)
    _, values, evaluator = evaluator.with_values(x[None])
    [value] = jax.vmap(measure)(values)

    def change(probed: Evaluation, steps: Array) -> Array:
        return (jax.vmap(measure)(probed) - value).reshape(len(steps), -1) / steps

    rows, evaluator = differences.first(change, x, evaluator)
    return value, rows.T.reshape(*shape, len(x)), evaluator


def hessian(
    measure: Measure, x: Array, key: Array | None, evaluator: Evaluator
) -> tuple[Array, Array, Evaluator]:
    """The gradient and the Hessian of one number. Each column is charged as a gradient."""
    x = evaluator.decode(x)
    if not modes(evaluator.problem).second():
        return differences.second(measure, x, evaluator)
    slope_at = jax.grad(_measured(measure, key, evaluator))
    curvature, slope = jax.jacfwd(lambda x: (slope_at(x),) * 2, has_aux=True)(x)
    return _charged(slope, curvature, evaluator, (1 + len(x)) * derivative_cost(1, len(x)))


def _charged(
    value: Array, derivative: Array, evaluator: Evaluator, cost: int
) -> tuple[Array, Array, Evaluator]:
    evals, (value, derivative) = counting.marked(evaluator.ledger.evals, (value, derivative))
    return value, derivative, evaluator.at(evaluator.ledger._replace(evals=evals)).charged(cost)


def linearised_constraints(evaluator: Evaluator, x: Array) -> tuple[Array, Array, Evaluator]:
    """At an evaluated point: what must reach 0, and its Jacobian.

    Those are the equalities and the broken inequalities. The rows of the others are 0, and so are
    the columns of fixed and integer variables and any derivative that is not finite.
    """
    problem = evaluator.problem

    def residuals(values: Evaluation) -> Array:
        return jnp.concatenate([values.g - problem.inequality_tolerance, values.h])

    values, slopes, evaluator = jacobian(residuals, x, None, evaluator)
    counts = (values > 0) | (jnp.arange(len(values)) >= evaluator.ledger.best.values.g.size)
    free = evaluator.visible((problem.lower < problem.upper) & ~problem.integrality)
    slopes = jnp.where(counts[:, None] & free & jnp.isfinite(slopes), slopes, 0)
    return jnp.where(counts, values, 0), slopes, evaluator
