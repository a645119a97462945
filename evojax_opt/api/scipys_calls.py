"""Calls in the forms of SciPy's optimisers, as calls of `minimize`."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from evojax_opt.errors import InputError, KeywordError, brief

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

P = ParamSpec("P")
R = TypeVar("R")
Callback = Callable[["OptimizeResult"], bool]

_OURS = {
    "rng": "seed",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "disp": "progress",
}
_INSTEAD = {
    "maxiter": "give max_evals or max_seconds, or call evojax_opt.differential_evolution",
    "atol ftol gtol xtol": "give tol, which stops the search once its best value has settled",
    "strategy popsize mutation recombination updating init polish": (
        "call evojax_opt.differential_evolution, or set a method's options as in "
        "method={'name': 'de', 'pop_size': 50}"
    ),
}


def taking_scipys_calls(function: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(function)
    def adapted(*args: Any, **kwargs: Any) -> R:
        # scipy.optimize.minimize has x0 second, names its bounds, and does not unpack a list.
        if "bounds" in kwargs and 2 <= len(args) <= 4:
            kwargs = {**dict(zip(("x0", "args", "method"), args[1:], strict=False)), **kwargs}
            args = args[:1]
            if not isinstance(kwargs.get("args", ()), tuple):
                kwargs["args"] = (kwargs["args"],)
        if not isinstance(options := kwargs.pop("options", None) or {}, Mapping):
            raise InputError(f"options must be a dict of keywords, got {brief(options)}")
        kwargs |= options
        for keyword in ("hess", "hessp"):
            if kwargs.pop(keyword, None) is not None:
                warnings.warn(f"minimize does not use {keyword}", RuntimeWarning, stacklevel=2)
        if isinstance(kwargs.get("disp"), int):
            kwargs["disp"] = bool(kwargs["disp"])
        for theirs, ours in _OURS.items():
            if theirs in kwargs and ours not in kwargs:
                kwargs[ours] = kwargs.pop(theirs)
        for keywords, advice in _INSTEAD.items():
            for keyword in kwargs.keys() & keywords.split():
                raise KeywordError(f"minimize takes no {keyword}; {advice}")
        return function(*args, **kwargs)

    return adapted


def notifier(callback: Any) -> Callback | None:
    """The callback as a function of a result that says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be a function, got {brief(callback)}")
    try:
        takes = inspect.signature(callback).parameters
    except ValueError:
        takes = {}  # type: ignore[assignment]

    def notify(result: "OptimizeResult") -> bool:
        try:
            if "intermediate_result" in takes:
                answer = callback(intermediate_result=result)
            else:
                # differential_evolution also passes how near it is to a stop that we do not have.
                needed = [p for p in takes.values() if p.default is p.empty and "*" not in str(p)]
                answer = callback(result.x, 0.0) if len(needed) == 2 else callback(result.x)
        except StopIteration:
            return True
        # An array of several values, such as an `x` that was handed back, says neither.
        return not (getattr(answer, "size", 1) != 1 and hasattr(answer, "shape")) and bool(answer)

    return notify
