"""Small arrays laid end to end, since a call of a program costs microseconds for each array."""

import functools
import math
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import jax
import numpy as np


class Packing:
    """Those of at most `largest` elements become one vector for each type. The others follow."""

    def __init__(self, arrays: Sequence[Any], largest: int) -> None:
        self.shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in arrays]
        self._small: dict[np.dtype, list[int]] = {}
        self._large: list[int] = []
        for number, each in enumerate(self.shapes):
            is_small = largest and each.size <= largest
            (self._small.setdefault(each.dtype, []) if is_small else self._large).append(number)

    @property
    def packed_shapes(self) -> list[jax.ShapeDtypeStruct]:
        vectors = [
            jax.ShapeDtypeStruct((sum(self.shapes[n].size for n in numbers),), dtype)
            for dtype, numbers in self._small.items()
        ]
        return vectors + [self.shapes[number] for number in self._large]

    def pack(self, arrays: Sequence[Any], xp: ModuleType) -> list[Any]:
        vectors = [
            xp.concatenate([xp.ravel(arrays[number]) for number in numbers], dtype=dtype)
            for dtype, numbers in self._small.items()
        ]
        return vectors + [arrays[number] for number in self._large]

    def unpack(self, packed: Sequence[Any], xp: ModuleType) -> list[Any]:
        arrays = dict(zip(self._large, packed[len(self._small) :], strict=True))
        for vector, numbers in zip(packed, self._small.values(), strict=False):
            vector, end = xp.asarray(vector), 0
            for number in numbers:
                shape = self.shapes[number].shape
                start, end = end, end + math.prod(shape)
                arrays[number] = vector[start:end].reshape(shape)
        return [arrays[number] for number in range(len(arrays))]


class Packed(Sequence[Any]):
    """Arrays in the `buffers` that a program gave, and will take again."""

    def __init__(self, packing: Packing, buffers: list[Any]) -> None:
        self._packing, self.buffers = packing, buffers

    @functools.cached_property
    def _arrays(self) -> list[Any]:
        return self._packing.unpack(self.buffers, np)

    def __len__(self) -> int:
        return len(self._packing.shapes)

    def __getitem__(self, place: Any) -> Any:
        return self._arrays[place]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._arrays)
