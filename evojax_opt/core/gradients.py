"""Derivatives by autodiff, charged to the budget."""

import contextlib
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from evojax_opt.core.errors import InputError
from evojax_opt.core.evaluator import Evaluator

# Reverse mode costs at most about this many evaluations for each function.
_EVALS_PER_FUNCTION = 4


def derivative_cost(functions: int, variables: int) -> int:
    """Evaluations charged for a Jacobian: that of the cheaper of autodiff's two modes."""
    return min(variables, _EVALS_PER_FUNCTION * functions)


@contextlib.contextmanager
def differentiating(remedy: str) -> Iterator[None]:
    """Word JAX's refusal to differentiate a callback or a loop."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, NotImplementedError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"JAX cannot differentiate the problem ({cause}); {remedy}") from error


def linearised_constraints(evaluator: Evaluator, x: Array) -> tuple[Array, Array, Evaluator]:
    """At an evaluated point: what must reach 0, and its Jacobian.

    Those are the equalities and the broken inequalities. The rows of the others are 0, and so are
    the columns of fixed and integer variables and any derivative that is not finite.
    """
    problem = evaluator.problem

    def residuals(part: Array) -> tuple[Array, Array]:
        g, h = problem._constraints(evaluator.in_context(part[None])[0])
        excess = g - problem.inequality_tolerance
        values = jnp.concatenate([jnp.where(excess > 0, excess, 0), h])
        return values, values

    point = evaluator._decode(x)
    functions = evaluator.ledger.best.fitness.violations.size
    cost = derivative_cost(functions, len(x))
    mode = jax.jacfwd if cost == len(x) else jax.jacrev
    with differentiating("set newton_steps=0"):
        jacobian, values = mode(residuals, has_aux=True)(point)
    free = evaluator.visible((problem.lower < problem.upper) & ~problem.integrality)
    jacobian = jnp.where(free & jnp.isfinite(jacobian), jacobian, 0)
    return values, jacobian, evaluator.charged(cost)
