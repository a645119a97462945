"""A problem as a quick function of NumPy arrays, for an optimiser that runs outside JAX."""

import weakref
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.host import HostProblem, Query, stream_of
from evojax_opt.core.ledger import Ledger
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.execution.loop import Setup
from evojax_opt.kernels import compiling
from evojax_opt.kernels.precision import library_settings

# Takes points and the count of evaluations before them. Gives f, the violation, g, h and the point
# that was evaluated, in one row for each.
Rows = Callable[[np.ndarray, int], np.ndarray]
# A batch is padded to one of these, since each is a program.
_BATCH_SIZES = 1, 8, 64
# XLA shares NumPy's memory only if it starts at a multiple of this many bytes.
_ALIGNMENT = 64
_programs: weakref.WeakKeyDictionary[SearchProblem, dict[int, jax.stages.Compiled]]
_programs = weakref.WeakKeyDictionary()


def rows_of(setup: Setup, noise_words: np.ndarray) -> Rows:
    """For one run, whose noise comes from these words."""
    if isinstance(problem := setup.problem, HostProblem):
        return lambda points, evals: _asked(problem, points, evals, noise_words)
    batches: dict[int, Rows] = {}

    def rows(points: np.ndarray, evals: int) -> np.ndarray:
        if len(points) in batches:
            return batches[len(points)](points, evals)
        if len(points) > (most := _BATCH_SIZES[-1]):
            starts = range(0, len(points), most)
            return np.concatenate([rows(points[at : at + most], evals + at) for at in starts])
        batches[len(points)] = _batch(setup, len(points), noise_words)
        return rows(points, evals)

    return rows


def _asked(problem: HostProblem, points: np.ndarray, evals: int, words: np.ndarray) -> np.ndarray:
    points = np.where(problem.integrality, points.round(), points)
    points = np.fmin(np.fmax(points, problem.lower), problem.upper)
    reply = problem.answer(Query(points, 0, evals, 0, *map(int, stream_of(words))))
    if reply is None:
        raise InterruptedError
    f, g, h = np.split(reply.rows, [1, 1 + problem.counts[0]], axis=1)
    excess = np.hstack([g - problem.inequality_tolerance, abs(h) - problem.equality_tolerance])
    return np.hstack([f, np.maximum(excess, 0).sum(axis=1, keepdims=True), g, h, points])


def _batch(setup: Setup, count: int, noise_words: np.ndarray) -> Rows:
    """The program reads its arguments where NumPy has them, which halves the time of a call."""
    size, dim = next(size for size in _BATCH_SIZES if size >= count), setup.problem.dim
    spare = np.zeros(size * dim + 2 + _ALIGNMENT // 8)
    memory = spare[-spare.ctypes.data % _ALIGNMENT // 8 :][: size * dim + 2]
    memory[:1].view(np.uint32)[:] = noise_words
    x = memory[2:].reshape(size, dim)
    # As words, since the caller's own JAX may be in float32.
    words = jax.dlpack.from_dlpack(memory.view(np.uint32).reshape(-1, 2), copy=False)
    compiled = _programs.setdefault(setup.problem, {})
    if size not in compiled:
        compiled[size] = _compiled(setup, words)
    program, used, padding = compiled[size], x[:count], x[count:]

    def rows(points: np.ndarray, evals: int) -> np.ndarray:
        memory[1], used[:] = evals, points
        if count < size:
            padding[:] = points[0]
        return np.asarray(program(words))[:count]

    return rows


def _compiled(setup: Setup, words: Array) -> jax.stages.Compiled:
    def rows(words: Array) -> Array:
        numbers, problem = lax.bitcast_convert_type(words[1:], float), setup.problem.prepared()
        evaluator = setup._replace(problem=problem).evaluator(
            jnp.stack([words[0], words[0]]), Ledger.empty(problem)
        )
        x = evaluator.decode(numbers[1:].reshape(-1, problem.dim))
        if problem.repair is not None:
            x = evaluator.decode(jax.vmap(problem.repaired)(x))
        f, g, h, violation = evaluator.uncounted(x, numbers[0].astype(int) + 1 + jnp.arange(len(x)))
        return jnp.column_stack([f, violation, g, h, x])

    with library_settings(True), jax.default_device(words.device):
        return compiling.compile_tuned(lambda _: jax.jit(rows).lower(words), "cpu", native=None)
