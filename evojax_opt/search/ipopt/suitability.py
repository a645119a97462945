"""Whether a problem is one for IPOPT. Every call asks, so this imports little."""

import importlib.util
import warnings
from typing import Any

import numpy as np

from evojax_opt.algorithms.auto.choice import Auto

# With fewer real variables, SQP does as well: with exact derivatives, and with differences.
_FEWEST, _FEWEST_WITH_DIFFERENCES = 41, 101


def is_wanted(problem: Any, algorithm: Any, constraints: int, *, is_exact: bool) -> bool:
    """Whether IPOPT suits the problem, and is installed. It warns if only that is lacking."""
    free = np.sum((problem.lower < problem.upper) & ~problem.integrality)
    fewest = _FEWEST if is_exact else _FEWEST_WITH_DIFFERENCES
    if type(algorithm) is not Auto or not algorithm.gradients or free < fewest:
        return False
    if importlib.util.find_spec("ipyopt") is not None:
        return True
    if constraints >= free / 10:
        warnings.warn(
            f"with {free:,} variables and {constraints:,} constraints, IPOPT would probably find a "
            "better answer, and sooner. Install evojax-opt with the extra `ipopt`",
            stacklevel=6,
        )
    return False
