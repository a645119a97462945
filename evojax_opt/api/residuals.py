"""A function of residuals as the two that a search needs: their sum of squares, and themselves."""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from evojax_opt.errors import InputError
from evojax_opt.objective.called import real_numbers


@dataclasses.dataclass(eq=False)
class Residuals:
    """The objective of a fit. `last` follows each call, as a constraint that has no limits."""

    function: Callable[..., Any]
    absolute_sigma: bool
    vectorized: bool = False
    # How many the first call gave.
    count: int | None = None
    # By thread, since workers may be threads.
    _last: dict[int, Any] = dataclasses.field(default_factory=dict, init=False)

    def __call__(self, x: Any) -> Any:
        returned = self.function(x)
        values = real_numbers("the residuals' function", returned, may_be_boolean=True)
        values = values.reshape(-1, x.shape[1] if self.vectorized else 1)
        self.count = len(values) if self.count is None else self.count
        if len(values) != self.count:
            if values.size != 1 or np.isfinite(values).all():
                raise InputError(
                    f"there are {len(values)} residuals, but were {self.count} at first; "
                    "where the model fails, return an array of NaN"
                )
            returned = np.full(self.count, np.nan)
        self._last[threading.get_ident()] = returned
        with np.errstate(over="ignore"):
            return (values**2).sum(axis=0)

    def last(self, x: Any) -> Any:
        return self._last.pop(threading.get_ident())
