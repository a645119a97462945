"""One JAX function among plain ones, which is called through its compiled trace."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.errors import InputError
from evojax_opt.kernels.precision import library_settings
from evojax_opt.objective.called import CalledForm, flat_values
from evojax_opt.objective.door import DisagreementError, TracedForm, UserCode, traced_form
from evojax_opt.objective.probes import Probes
from evojax_opt.objective.tracing.function import TracedFunction, point_values
from evojax_opt.objective.tracing.snapshot import Signature

# So many units of round-off from a limit, a real call decides on which side a value lies.
_NEAR_A_LIMIT = 64


@functools.partial(jax.jit, static_argnums=0)
def _jacobian(mode: Any, function: TracedFunction, x: Array) -> Array:
    return mode(lambda x: jnp.concatenate([leaf.ravel() for leaf in function(x)]))(x)  # type: ignore[no-any-return]


class Jitted:
    """It gives what the function does, in NumPy arrays. It raises if no trace agrees with that.

    Args:
        called: the function alone.
        limits: values at which the function turns from feasible to infeasible.
    """

    def __init__(self, called: CalledForm, probes: Probes, limits: tuple[Any, ...] = ()) -> None:
        self._called, self._probes, self._limits = called, probes, limits
        signature = Signature(probes.points.shape[1])
        self._form: TracedForm = traced_form(
            UserCode(called, self._leaves, (), signature, probes), True
        )

    def _leaves(self, bound: object, x: Array) -> list[Array]:
        leaves, self._structure = jax.tree.flatten(self._called.functions[0](x))
        return [jnp.asarray(leaf, float) for leaf in leaves]

    def __call__(self, x: Any) -> Any:
        form = self._form
        with library_settings(True):
            leaves = jax.device_get(point_values(form.function, np.asarray(x, float)))
        if self._limits:
            row, eps = flat_values(leaves), form.function.code.eps
            reach = _NEAR_A_LIMIT * eps * (np.abs(row) + form.typical)
            if any((np.abs(row - np.ravel(limit)) <= reach).any() for limit in self._limits):
                return form.code.real_row(x, form.true_x64)
        return jax.tree.unflatten(self._structure, leaves)

    def has_jacobian(self) -> bool:
        # Some solvers allow only one mode of autodiff, and some none. JAX raises many kinds.
        for mode in (jax.jacfwd, jax.jacrev):
            self._mode = mode
            with contextlib.suppress(Exception):
                self.jacobian(self._probes.points[0])
                return True
        return False

    def jacobian(self, x: Any) -> np.ndarray:
        """A row for each value, once it `has_jacobian`."""
        with library_settings(True):
            return np.asarray(_jacobian(self._mode, self._form.function, np.asarray(x, float)))

    def confirmed(self, x: np.ndarray) -> np.ndarray:
        """The values of a real call. It raises if they are not the trace's."""
        if not self._form.agrees_at(x):
            raise DisagreementError
        return self._form.code.real_row(x, self._form.true_x64)

    def __reduce__(self) -> Any:
        """A trace cannot be sent, so another process makes and checks its own."""
        return jitted_if_traceable, (self._called, self._probes, self._limits)


def jitted_if_traceable(
    called: CalledForm, probes: Probes, limits: tuple[Any, ...] = ()
) -> Callable[[Any], Any]:
    with contextlib.suppress(InputError):
        return Jitted(called, probes, limits)
    return called.functions[0]
