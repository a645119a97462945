"""Traced code without its data: steps that can be run again, on any data of the same shapes."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from evojax_opt.kernels.barriers import materialised
from evojax_opt.objective.tracing.outline import Outline

# Past this many steps, code is taken for a Python loop that was unrolled.
_LONG, _STEPS_A_PIECE = 1000, 64


def is_key(value: object) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def array_bytes(array: Any) -> bytes:
    array = np.asarray(jax.random.key_data(array) if is_key(array) else array)
    return f"{array.dtype}{array.shape}".encode() + array.tobytes()


class Step(NamedTuple):
    """`apply(data, *inputs)` gives the outputs. Both are numbered places."""

    apply: Callable[..., Sequence[Any]]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    # Whether its result is worth keeping, where it is the same for every point.
    expensive: bool = False
    # Whether it must run where it stands, as a call to Python must.
    acts: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    inputs: tuple[int, ...]
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    def __call__(self, data: Any, *inputs: Any) -> list[Any]:
        places = dict(zip(self.inputs, inputs, strict=True))
        for number, step in enumerate(self.steps):
            outputs = step.apply(data, *(places[place] for place in step.inputs))
            places.update(zip(step.outputs, outputs, strict=True))
            if cut := self._cuts.get(number):
                places.update(zip(cut, materialised([places[place] for place in cut]), strict=True))
        return [places[place] for place in self.outputs]

    @functools.cached_property
    def _cuts(self) -> dict[int, list[int]]:
        """In long code, the places to store after some steps.

        The compiler's time grows much faster than the length of a chain that it may fuse.
        """
        if len(self.steps) <= _LONG:
            return {}
        last_read = {place: n for n, step in enumerate(self.steps) for place in step.inputs}
        cuts = {}
        for end in range(_STEPS_A_PIECE, len(self.steps), _STEPS_A_PIECE):
            made = (p for step in self.steps[end - _STEPS_A_PIECE : end] for p in step.outputs)
            cuts[end - 1] = [place for place in made if last_read.get(place, 0) >= end]
        return cuts


def _needed(steps: Sequence[Step], wanted: Iterable[int]) -> tuple[tuple[Step, ...], set[int]]:
    """The steps that act or lead to the wanted places, and every place that is then read."""
    kept, read = [], set(wanted)
    for step in reversed(steps):
        if step.acts or read.intersection(step.outputs):
            kept.append(step)
            read.update(step.inputs)
    return tuple(reversed(kept)), read


@dataclasses.dataclass(frozen=True)
class Code:
    """Equal for functions that one compiled program can serve."""

    digest: str
    # Set where the digest cannot cover all that the code does.
    identity: object | None
    block: Block = dataclasses.field(compare=False, repr=False)
    # The block's inputs are this many of data, and then the point and any key.
    fixed_inputs: int = dataclasses.field(compare=False)
    input_types: tuple[Any, ...] = dataclasses.field(compare=False)
    x64: bool = dataclasses.field(compare=False)
    # Of the code with the data that it was traced with, however the two were parted.
    whole_digest: str = dataclasses.field(compare=False)
    # Whether its values depend on code that the trace does not show.
    hides_code: bool = dataclasses.field(compare=False)
    # Whether every point calls Python, as opposed to a branch that reports an error.
    calls_python: bool = dataclasses.field(compare=False)
    # The round-off of its coarsest float type.
    eps: float = dataclasses.field(compare=False)
    # Whether it compares or rounds, so that its value may jump.
    may_jump: bool = dataclasses.field(compare=False)
    # Whether its draws are those of a trace in the other precision.
    is_mixed: bool = dataclasses.field(compare=False)
    has_rules: bool = dataclasses.field(compare=False)
    # How many operations it has, with those in a loop counted once.
    size: int = dataclasses.field(compare=False)
    # Only a cheap benchmark without constraints has one.
    outline: Outline | None = dataclasses.field(compare=False)

    @functools.cached_property
    def stages(self) -> tuple[Block, Block]:
        """The work that is the same for every point, and the rest, which takes its results first.

        The compiler would do the first part only for data that was compiled into the program.
        """
        block = self.block
        varying, same, others = set(block.inputs[self.fixed_inputs :]), [], []
        kept: list[int] = []
        for step in block.steps:
            if step.acts or varying.intersection(step.inputs):
                varying.update(step.outputs)
                others.append(step)
                continue
            same.append(step)
            if step.expensive:
                kept += step.outputs
            else:
                others.append(step)
        rest, read = _needed(others, block.outputs)
        handed = tuple(place for place in kept if place in read)
        first = Block(block.inputs[: self.fixed_inputs], _needed(same, handed)[0], handed)
        return first, Block(handed + block.inputs, rest, block.outputs)
