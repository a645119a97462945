"""Whether a user's functions compute the same when JAX traces them as when they are called."""

from collections.abc import Callable

import jax
import numpy as np

from evojax_opt.core.problem import Problem
from evojax_opt.execution.fingerprint import fingerprint


class UntraceableError(Exception):
    """The functions must be called plainly. The message says why."""


class Traced:
    """A problem that traces, and twice alike, as one with its own random numbers does not.

    Args:
        build: makes the problem anew, since JAX remembers the trace of each.
        scale: f, g and h at some point, against which round-off is judged.
    """

    def __init__(self, build: Callable[[], Problem], scale: np.ndarray) -> None:
        try:
            with jax.enable_x64(True):
                self.problem = build()
                alike = fingerprint(self.problem).code == fingerprint(build()).code
        # The functions have just worked on numbers, so whatever they raise here comes from tracing.
        except Exception as error:
            raise UntraceableError(str(error).strip().partition("\n")[0]) from error
        if not alike:
            raise UntraceableError("they differ from one call to the next")
        self._evaluate = jax.jit(self.problem.evaluate)
        self._round_off = 1e-6 * np.nan_to_num(np.abs(scale), posinf=0)

    def check(self, x: np.ndarray, called: np.ndarray) -> None:
        """Compare with f, g and h from a real call. A function may catch the tracer's errors."""
        with jax.enable_x64(True):
            f, g, h, _ = self._evaluate(x)
        traced = np.hstack([f, g, h])
        close = np.isclose(traced, called, rtol=1e-4, atol=self._round_off)
        if not np.all(close | ~(np.isfinite(traced) | np.isfinite(called))):
            raise UntraceableError("traced, they give other values than when they are called")
