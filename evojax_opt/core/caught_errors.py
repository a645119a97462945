"""Finding a function that catches the errors of a trace, which then shows only its fallback."""

import dis
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import evojax_opt.errors as errors
from evojax_opt.core import box, functions
from evojax_opt.core.search_problem import SearchProblem, compiled_values
from evojax_opt.core.tracing import visible
from evojax_opt.core.tracing.conversions import arrays_read_afresh
from evojax_opt.kernels.precision import library_settings

_POINTS = 8


def _catches(code: types.CodeType) -> bool:
    names = [each.opname for each in dis.get_instructions(code)]
    has_handler = names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START")
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return has_handler or "suppress" in code.co_names or any(map(_catches, inner))


def points_in(problem: Any) -> Iterator[np.ndarray]:
    """Random points, always the same ones. The centre of a box is too often a pole."""
    random = np.random.default_rng(0)
    while True:
        x = random.uniform(*box.usual(np.asarray(problem.lower), np.asarray(problem.upper)))
        is_ordering = problem.variables == "permutation"
        yield (
            random.permutation(x.size)
            if is_ordering
            else np.where(problem.integrality, x.round(), x)
        )


def _called(given: list[Any], x: np.ndarray, x64: bool, uses_jax: bool) -> np.ndarray | None:
    copy: Any = jax.numpy.array if uses_jax else np.array
    try:
        with library_settings(x64), arrays_read_afresh(), jax.ensure_compile_time_eval():
            answers = [functions.unmasked(f(copy(x))) for f in given if f is not None]
            return np.concatenate([np.asarray(answer, float) for answer in answers], None)
    # A call that fails, as it may in one precision, shows nothing.
    except Exception:
        return None


def check_trace(given: list[Any], searched: SearchProblem) -> None:
    """Where the user's code has an `except`, compare its trace with real calls."""
    code = searched.functions.code
    if searched.noisy or code.acts or errors.is_traced(searched):
        return
    kept = getattr(given[0].func, "kept", None)
    if kept is None or (__name__, code) in kept:
        return
    _compare(given, searched)
    kept[__name__, code] = None


def _compare(given: list[Any], searched: SearchProblem) -> None:
    code = searched.functions.code
    held = [functions.as_given(f) for f in given if f is not None]
    own = (t for t in visible.reachable(held) if isinstance(t, types.FunctionType))
    if not any(visible.is_users(each) and _catches(each.__code__) for each in own):
        return
    uses_jax = visible.names_jax(held)
    for _, x in zip(range(_POINTS), points_in(searched), strict=False):
        with library_settings(code.x64 or code.is_mixed), jax.ensure_compile_time_eval():
            traced = np.concatenate(compiled_values(searched, x)[:3], None).astype(float)
        calls = (_called(given, x, x64, uses_jax) for x64 in (True, False))
        agreement = [_are_close(called, traced) for called in calls if called is not None]
        if agreement and not any(agreement):
            raise functions.NeedsNumbersError(
                "traced by JAX, the functions give other values than when they are called; a "
                "`try` in them may catch the errors of tracing. Write them with jax.numpy, or give "
                "them to evojax_opt.minimize or to a study, which take any function"
            )


def _are_close(called: np.ndarray, traced: np.ndarray) -> bool:
    return called.shape == traced.shape and np.allclose(called, traced, 1e-4, 1e-6, equal_nan=True)
