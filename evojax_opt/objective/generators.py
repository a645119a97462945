"""Seeing whether a call drew random numbers, by the states of the process's generators."""

import gc
import random
from collections.abc import Callable

import numpy as np

_KINDS = np.random.BitGenerator, random.Random


def _state(generator: np.random.BitGenerator | random.Random) -> str:
    if isinstance(generator, np.random.BitGenerator):
        return repr(generator.state)
    return repr(random.Random.getstate(generator))


def watch() -> Callable[[], bool]:
    """What tells whether any generator of NumPy or of Python has been used since."""
    generators = [each for each in gc.get_objects() if issubclass(type(each), _KINDS)]
    before = list(map(_state, generators))
    return lambda: list(map(_state, generators)) != before
