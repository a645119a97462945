"""Compiled programs that advance runs, shared by all setups that differ only in numbers."""

import collections
import math
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.errors import InputError
from evojax_opt.core.host import HostProblem
from evojax_opt.execution import loop, placement, tuning
from evojax_opt.execution.fingerprint import fingerprint, shapes_of
from evojax_opt.execution.loop import Setup
from evojax_opt.execution.result import Result

_MOST_CACHED_PROGRAMS = 128
# Up to here, calling Python takes longer than even unoptimised code does.
_MOST_VARIABLES_IN_HASTE = 12


def run_key(seed_words: Array, run: Array) -> Array:
    """The key of one run: `fold_in(jax.random.key(seed), run)`."""
    return jax.random.fold_in(jax.random.wrap_key_data(seed_words, impl="threefry2x32"), run)


class Program:
    """Advances a tile of runs, on each of some setups, by a number of generations.

    One executable both starts and continues runs, and takes flat lists of arrays.
    """

    def __init__(self, setups: tuple[Setup, ...], device: Any) -> None:
        shapes, structure = jax.tree.flatten(shapes_of(setups))
        self.device = device
        # Generations a call, learned from the clock. It never affects a result.
        self.pace = 1

        @jax.jit
        def start(leaves: list[Array], key: Array) -> Any:
            return [loop.start(setup, key) for setup in jax.tree.unflatten(structure, leaves)]

        key_shape = jax.eval_shape(run_key, np.zeros(2, np.uint32), np.uint32(0))
        one_state = _traced(start, shapes, key_shape)
        state_shapes, self._state_structure = jax.tree.flatten(one_state)
        paths = [path for path, _ in jax.tree.leaves_with_path(one_state)]
        self.state_names = [jax.tree_util.keystr(p, simple=True, separator=".") for p in paths]
        self.width = placement.tile_width(state_bytes(one_state), device)
        tile = (self.width,) if self.width > 1 else ()
        self.state_shapes = [jax.ShapeDtypeStruct(tile + s.shape, s.dtype) for s in state_shapes]

        @jax.jit
        def advance(leaves: list[Array], states: Any, generations: Array) -> Any:
            pairs = zip(jax.tree.unflatten(structure, leaves), states, strict=True)
            return [loop.advance(setup, state, generations) for setup, state in pairs]

        def one_run(leaves: Any, key: Array, fresh: Array, generations: Array, state: Any) -> Any:
            states = jax.tree.unflatten(self._state_structure, state)
            states = lax.cond(fresh, lambda: start(leaves, key), lambda: states)
            states = advance(leaves, states, generations)
            pairs = list(zip(jax.tree.unflatten(structure, leaves), states, strict=True))
            results = [loop.outcome(*pair) for pair in pairs]
            self._result_structure = jax.tree.structure(results)
            shares = [jnp.where(s.finished, 1, _share_done(setup, s)) for setup, s in pairs]
            return jax.tree.leaves(states), jax.tree.leaves(results), jnp.stack(shares)

        def lower(whole: bool) -> jax.stages.Lowered:
            body = tuning.as_one_function(one_run) if whole and not tile else one_run

            def advance_runs(
                leaves: Any, seed: Array, runs: Array, fresh: Array, generations: Array, state: Any
            ) -> Any:
                def with_key(run: Array, state: Any) -> Any:
                    return body(leaves, run_key(seed, run), fresh, generations, state)

                return (jax.vmap(with_key) if tile else with_key)(runs, state)

            counters = np.zeros(2, np.uint32), np.zeros(tile, np.uint32), np.True_, np.int32(0)
            return jax.jit(advance_runs).lower(shapes, *counters, self.state_shapes)

        calls_host = isinstance(setups[0].problem, HostProblem)
        hasty = calls_host and setups[0].problem.dim <= _MOST_VARIABLES_IN_HASTE
        self._executable = tuning.compile_tuned(
            lower, device.platform, calls_host=calls_host, hasty=hasty
        )
        self._blank = [
            jax.device_put(np.zeros(s.shape, s.dtype), device) for s in self.state_shapes
        ]

    def advance(
        self, leaves: list[Array], seed: int, runs: range, state: Any, generations: int
    ) -> tuple[list[Array], list[Array], np.ndarray]:
        """The state, the results so far, and the share done of each run: 1 only at its end.

        `state` is None to start. A tile short of runs is padded with repeats of its last.
        """
        seed_words = np.array(divmod(seed, 2**32), np.uint32)
        numbers = np.minimum(runs.start + np.arange(self.width), runs[-1]).astype(np.uint32)
        state, results, shares = self._executable(
            leaves,
            seed_words,
            numbers if self.width > 1 else numbers[0],
            np.bool_(state is None),
            np.int32(generations),
            self._blank if state is None else state,
        )
        by_run = np.asarray(shares, float).reshape(self.width, -1)[: len(runs)]
        return state, results, by_run.mean(axis=1)

    def unpack(self, results: list[Array], count: int) -> list[list[Result]]:
        """For each run of the tile, its result on each setup."""
        arrays = [np.array(a) if self.width > 1 else np.array(a)[None] for a in results]
        rows = ([array[index] for array in arrays] for index in range(count))
        return [jax.tree.unflatten(self._result_structure, row) for row in rows]

    def run_states(self, state: list[Array]) -> list[loop.RunState]:
        """The state of a tile on each setup."""
        states: list[loop.RunState] = jax.tree.unflatten(self._state_structure, state)
        return states


def _share_done(setup: Setup, state: loop.RunState) -> Array:
    return jnp.minimum(setup.stops.progress(state.ledger), 0.999)


def state_bytes(shapes: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


def _traced(start: Callable[..., Any], *shapes: Any) -> Any:
    state = jax.eval_shape(start, *shapes)
    if any(jax.dtypes.issubdtype(s.dtype, jax.dtypes.prng_key) for s in jax.tree.leaves(state)):
        raise InputError("an algorithm's state cannot hold a key; each step is given a new one")
    return state


def program_key(setups: tuple[Setup, ...], device: Any) -> Hashable:
    """Equal for setups that one program can serve. Call it under the run's precision."""
    structure = jax.tree.structure([(setup.algorithm, setup.x0) for setup in setups])
    problems = tuple(fingerprint(setup.problem) for setup in setups)
    return problems, structure, tuple(jax.tree.leaves(shapes_of(setups))), device


_programs: collections.OrderedDict[Hashable, Program] = collections.OrderedDict()
_programs_lock = threading.Lock()


def cached_program(key: Hashable) -> Program | None:
    with _programs_lock:
        if key in _programs:
            _programs.move_to_end(key)
        return _programs.get(key)


def remember_program(key: Hashable, program: Program) -> None:
    with _programs_lock:
        _programs[key] = program
        if len(_programs) > _MOST_CACHED_PROGRAMS:
            _programs.popitem(last=False)
