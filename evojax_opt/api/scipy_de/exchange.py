"""The algorithm as one small program, which takes evaluated trials and gives the next ones.

`Stepper` hands over batches that must be evaluated whole. With immediate updating, only the
values show how many of the trials that were made ahead still stand, so the caller has the loop.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.differential.lampinen import LampinenDE, Scored
from evojax_opt.api.scipy_de.progress import Job
from evojax_opt.execution import disk_cache, placement
from evojax_opt.execution.tile import seed_words
from evojax_opt.kernels import compiling, draws
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.precision import library_settings
from evojax_opt.xla.options import options_for
from evojax_opt.xla.settings import lowering_quickly

# More trials than this seldom stand.
_MOST_AHEAD = 32
_COUNTERS = 5


class Shapes(NamedTuple):
    size: int
    dim: int
    constraints: int
    # How many consecutive members have a trial in one call.
    window: int


class Exchange:
    """Holds the population. Each array costs a call some microseconds, so they travel packed.

    Attributes:
        offset: the member that the first row of the window belongs to.
        told: for each row of the window, the caller writes the trial, its f and its violations.
        trials: the trials of the window.
        notes: for each, the summed violation and the cost of its target, and then its donors.
        best: the summed violation and the cost of the first member.
        settled: whether the population meets the stop.
    """

    def __init__(self, job: Job, members: Scored) -> None:
        size, dim = members.x.shape
        window = min(size, _MOST_AHEAD) if job.algorithm.immediate else size
        self.shapes = Shapes(size, dim, job.limits.count, window)
        rates, structure = jax.tree.flatten(job.algorithm)
        fixed = np.concatenate([seed_words(job.seed), rates, *job.space.searched])
        width = dim + 1 + job.limits.count
        self._message = np.concatenate([np.zeros(_COUNTERS), fixed, np.zeros(window * width)])
        self.told = self._message[-window * width :].reshape(window, width)
        # As words, which the caller's precision leaves alone.
        self._words = self._message.view(np.uint32).reshape(-1, 2)
        [device, *_] = placement.devices("cpu")
        with library_settings(True):
            self._program = _program(structure, self.shapes, len(self._message), device)
            self._members = jax.device_put([np.array(a) for a in members if a.size], device)
        self.offset = 0

    def swap(self, first: int, end: int, generation: int, start: int) -> None:
        """Enter these rows of `told`, and make the trials of a generation from member `start`."""
        size, dim, _, window = self.shapes
        offset = min(start, size - window)
        self._message[:_COUNTERS] = self.offset, first, end, generation % 2**32, offset
        with jax.transfer_guard_host_to_device("allow"):
            *self._members, answer = self._program(self._words, *self._members)
        answer = np.asarray(answer)
        self.offset, (self.settled, *self.best) = offset, answer[:3].tolist()
        rows = answer[3:].reshape(window, -1)
        self.trials, self.notes = rows[:, :dim], rows[:, dim:]

    def members(self) -> Scored:
        return _unpacked([np.array(each) for each in self._members], np)


def _unpacked(arrays: Any, xp: Any) -> Scored:
    x, f, *violations = arrays
    return Scored(x, f, violations[0] if violations else xp.zeros((len(x), 0)))


def _swapped(structure: Any, shapes: Shapes, message: Array, *arrays: Array) -> list[Array]:
    _, dim, _, window = shapes
    ends = np.cumsum([_COUNTERS, 2, structure.num_leaves, dim, dim])
    counters, words, rates, lower, upper, told = jnp.split(
        lax.bitcast_convert_type(message, float), ends
    )
    told_offset, first, end, generation, offset = counters.astype(np.uint32).astype(np.int32)
    algorithm: LampinenDE = jax.tree.unflatten(structure, list(rates))
    told, places = told.reshape(window, -1), lax.iota(np.int32, window)
    trials = Scored(told[:, :dim], told[:, dim], told[:, dim + 1 :])
    tried = (first <= places) & (places < end)
    members = algorithm.survivors(_unpacked(arrays, jnp), told_offset, trials, tried, end == 0)

    key = draws.fold_in(draws.from_words(words.astype(np.uint32)), generation)
    x, donors = algorithm.trials(key, members.x, offset + places, lower, upper)
    ranks = jnp.column_stack([members.fitness.violation, members.fitness.cost])
    notes = [take(ranks, offset + places), donors] if algorithm.immediate else []
    answer = [algorithm.is_settled(members.f)[None], ranks[0], jnp.hstack([x, *notes]).ravel()]
    return [*(each for each in members if each.size), jnp.concatenate(answer)]


@functools.lru_cache(maxsize=128)
def _program(structure: Any, shapes: Shapes, length: int, device: Any) -> Any:
    options = options_for("cpu")
    name = disk_cache.name_for(device, _swapped, structure, shapes, options)
    if (stored := disk_cache.load(name, device)) is not None:
        return stored[0]
    size, dim, constraints, _ = shapes
    given = [(size, dim), (size,), *[(size, constraints)] * (constraints > 0)]
    arguments = [jax.ShapeDtypeStruct((length, 2), np.uint32)]
    arguments += [jax.ShapeDtypeStruct(shape, float) for shape in given]

    def lower(native: bool) -> jax.stages.Lowered:
        function: Any = functools.partial(_swapped, structure, shapes)
        function = compiling.as_one_function(function) if native else function
        return jax.jit(function, donate_argnums=range(1, len(arguments))).lower(*arguments)

    with jax.default_device(device), lowering_quickly():
        program = compiling.compile_tuned(lower, "cpu")
    disk_cache.store(name, program, None, calls_host=False)
    return program
