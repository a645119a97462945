"""A problem's own functions: what they may return, and the one trace that is kept of them."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

import evojax_opt.errors as errors
from evojax_opt.core.tracing import visible
from evojax_opt.core.tracing.function import TracedFunction
from evojax_opt.core.tracing.snapshot import Signature, Snapshot
from evojax_opt.errors import InputError
from evojax_opt.kernels.precision import with_full_products

_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class NeedsNumbersError(InputError):
    """The function works on numbers, but not on JAX's tracers."""


@dataclasses.dataclass
class _Kept:
    snapshot: Snapshot
    # A hash of what could be seen of the functions when they last agreed with the snapshot.
    looks: str


class _Held:
    """A function as one `Problem` holds it. The problem's traces live as long as this does."""

    __slots__ = ("__weakref__", "__wrapped__", "kept")

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        self.kept: dict[Hashable, _Kept] = {}

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*args, **keywords)

    def __reduce__(self) -> Any:
        return _Held, (self.__wrapped__,)


def as_pytree(role: str, function: Any) -> Partial:
    if not callable(function):
        raise InputError(f"{role} must be one function of x, got {errors.brief(function)}")
    given = function if isinstance(function, Partial) else Partial(function)
    inner = given.func.__wrapped__ if isinstance(given.func, _Held) else given.func
    return Partial(_Held(inner), *given.args, **given.keywords)


def as_given(held: Partial) -> functools.partial[Any]:
    """The user's own function again, with its bound arguments."""
    return functools.partial(held.func.__wrapped__, *held.args, **held.keywords)  # type: ignore[attr-defined]


def optional(role: str, function: Any) -> Partial | None:
    return None if function is None else as_pytree(role, function)


def traced(
    call: Callable[..., Any],
    functions: Sequence[Any],
    signature: Signature,
    *,
    x64: bool,
    watched: bool,
    widened: bool,
) -> TracedFunction:
    """`call(functions, x, *key)`, as it was when these functions were first traced."""
    functions = [f if f is None or isinstance(f, Partial) else Partial(f) for f in functions]
    leaves, structure = jax.tree.flatten(functions)
    key: Any = structure, signature, *((np.shape(a), getattr(a, "dtype", type(a))) for a in leaves)
    store = functions[0].func.kept if isinstance(functions[0].func, _Held) else {}
    code = [function.func for function in functions if function is not None]

    def take() -> _Kept:
        try:
            snapshot = Snapshot(call, functions, signature)
        except IndexError as error:
            raise InputError(
                f"the problem has {signature.dim} variables, but one of its functions raised: "
                f"{error}"
            ) from error
        return _Kept(snapshot, "" if snapshot.is_passing else visible.digest(code))

    if (kept := store.get(key)) is None:
        kept = take()
        if not kept.snapshot.is_passing:
            store[key] = kept
    elif watched and kept.looks != visible.digest(code):
        now = take()
        if now.snapshot.is_passing or now.snapshot.digest() != kept.snapshot.digest():
            warnings.warn(
                "this Problem's functions or their data have changed since it was first used. It "
                "still holds the earlier ones; make a new Problem to use the change",
                stacklevel=6,
            )
        kept.looks = now.looks
    return kept.snapshot.function(functions, x64, widened)


def values(functions: Sequence[Any], x: Array, *key: Array) -> list[Array]:
    """f, g and h."""
    objective, inequalities, equalities = functions
    f = returned("objective", objective, x, *key)
    if f.size != 1:
        raise InputError(
            f"the objective must return one number for a point of shape {x.shape}, but "
            f"returned shape {f.shape}; reduce it, for example with jnp.sum"
        )
    g = _constraint_values("inequalities", inequalities, x)
    return [f.reshape(()), g, _constraint_values("equalities", equalities, x)]


def repaired(functions: Sequence[Any], x: Array) -> list[Array]:
    point = returned("repair", functions[0], x)
    if point.shape != x.shape:
        raise InputError(f"the repair must return shape {x.shape}, got {point.shape}")
    return [point]


@with_full_products
def returned(role: str, function: Callable[..., Any], x: Array, *extra: Array) -> Array:
    try:
        answer = function(x, *extra)
    except _TRACING_ERRORS as error:
        raise NeedsNumbersError(
            f"the {role} cannot be traced by JAX ({type(error).__name__}). Write it with "
            "jax.numpy in place of numpy or math, and with jnp.where in place of `if`; or give it "
            "to evojax_opt.minimize or to a study, which take any function"
        ) from error
    try:
        numbers = jnp.asarray(unmasked(answer))
    except (TypeError, ValueError) as error:
        raise InputError(f"the {role} must return numbers, got {errors.brief(answer)}") from error
    if role.endswith("equalities") and numbers.dtype == bool:
        raise InputError(
            f"the {role} must return how far they are from holding, not true or false: "
            "for a <= b or a == b, return a - b"
        )
    if jnp.iscomplexobj(numbers):
        raise InputError(f"the {role} must return real numbers, got {numbers.dtype}")
    return numbers.astype(float)


def unmasked(answer: Any) -> Any:
    """The answer with NaN for each masked value, which NumPy would give as the number beneath."""
    if isinstance(answer, list | tuple):
        return [unmasked(item) for item in answer]
    if isinstance(answer, np.ma.MaskedArray):
        return np.where(answer.mask, np.nan, answer.data) if answer.mask.any() else answer.data
    return answer


def _constraint_values(role: str, function: Callable[..., Any] | None, x: Array) -> Array:
    if function is None:
        return jnp.zeros(0)
    numbers = returned(role, function, x)
    if numbers.ndim > 1:
        raise InputError(f"the {role} must return a scalar or a vector, got shape {numbers.shape}")
    return numbers.reshape(-1)
