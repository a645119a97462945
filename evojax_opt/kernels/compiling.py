"""How a program is compiled for speed. Every setting here has a plain fallback."""

import contextlib
import logging
import math
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from evojax_opt.kernels import jaxprs, plain_loops, sorting
from evojax_opt.kernels.arrays import shapes_of
from evojax_opt.kernels.garbage import without_collecting
from evojax_opt.kernels.rewriting import Rules, call_with

_LOG = logging.getLogger(__name__)

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Each core has runs of its own, so threads inside a program only get in each other's way.
    # Without the tree rewrite, a row's sum stays in the loop that computes its terms.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    # Library reductions cost more to call than these small arrays cost to add.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    # This holds only inside a native function. For XLA's runtime, see `products`.
    "xla_cpu_multi_thread_eigen": False,
}
_GRAPHS = "xla_gpu_enable_command_buffer"
_IN_GRAPHS = "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CUDNN,CONDITIONAL,WHILE"
_refused: set[str] = set()

# Operations that need XLA's runtime, and so cannot sit inside a single native function.
_NEEDS_RUNTIME = re.compile(
    r"stablehlo\.(custom_call|sort|fft|convolution|cholesky|triangular_solve|rng\w*|infeed|outfeed"
    r"|send|recv|all_\w+|collective_\w+|partition_id|replica_id)\b|chlo\.top_k"
)
_PRODUCT = re.compile(r"stablehlo\.dot_general.*")
_TENSOR_SHAPE = re.compile(r"tensor<((?:\d+x)*)")
# Past this many multiplications, the runtime's matrix kernels beat an inline loop.
_LARGEST_INLINE_PRODUCT = 30_000


# Halves the time to compile, and makes the program a few times slower.
HASTY: dict[str, Any] = {"xla_backend_optimization_level": 0}
# A third of what is left, for no gain in a program that waits on Python.
_LOOP_PASSES = ",while-loop-invariant-code-motion,while-loop-constant-sinking,simplify-while-loops"


def gpu_options() -> dict[str, Any]:
    """Loops and branches inside CUDA graphs, unless the user has chosen what goes in those."""
    return {} if _GRAPHS in os.environ.get("XLA_FLAGS", "") else {_GRAPHS: _IN_GRAPHS}


def options_for(platform: str, *, hasty: bool) -> dict[str, Any]:
    if platform == "cpu":
        passes = _CPU_OPTIONS["xla_disable_hlo_passes"] + _LOOP_PASSES
        return _CPU_OPTIONS | (HASTY | {"xla_disable_hlo_passes": passes} if hasty else {})
    return gpu_options() if platform in ("gpu", "cuda") else {}


@contextlib.contextmanager
def lightly() -> Iterator[None]:
    """Lowering would otherwise write a call stack for each operation, and Python would search the
    growing traces for garbage again and again."""
    settings = getattr(getattr(jax, "_src", None), "config", None)
    with (
        getattr(settings, "traceback_in_locations_limit", contextlib.nullcontext)(0),
        without_collecting(),
    ):
        yield


def _fits_one_function(code: str) -> bool:
    for product in _PRODUCT.findall(code):
        extents = "".join(_TENSOR_SHAPE.findall(product)).split("x")[:-1]
        if math.prod(map(int, extents)) > _LARGEST_INLINE_PRODUCT**2:
            return False
    return not _NEEDS_RUNTIME.search(code)


def as_one_function(
    function: Callable[..., Any], rules: Rules = sorting.RULES
) -> Callable[..., Any]:
    """Have XLA emit the function, loops and all, as one native function.

    Its runtime otherwise dispatches every fused operation of every generation, which takes
    longer than the arithmetic does.
    """

    def marked(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        # XLA aborts on an input that the function never touches, which an empty one always is.
        # So empty arrays stay outside, and the others are handed back through a barrier.
        kept = [leaf for leaf in leaves if leaf.size]

        def call(kept: list[Any]) -> Any:
            given = iter(kept)
            inputs = [next(given) if leaf.size else jnp.zeros_like(leaf) for leaf in leaves]
            outputs = call_with(rules, function, *jax.tree.unflatten(structure, inputs))
            return outputs, jax.lax.optimization_barrier(kept)

        outputs = set_xla_metadata(
            jax.jit(call)(kept), xla_cpu_small_call="true", inlineable="false"
        )
        return jax.lax.optimization_barrier(outputs)[0]

    return marked


def as_one_function_if_it_fits(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a part of a program, which may close over values of its trace."""

    def marked(*args: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        jaxpr, constants = jaxprs.opened(closed)
        given = list(map(jnp.asarray, constants)), jax.tree.leaves(args)

        def opened(constants: list[Any], leaves: list[Any]) -> Any:
            return jax.core.eval_jaxpr(jaxpr, constants, *leaves)

        whole = as_one_function(opened)
        fits = _fits_one_function(jax.jit(whole).lower(*shapes_of(given)).as_text())
        return jax.tree.unflatten(jax.tree.structure(shapes), (whole if fits else opened)(*given))

    return marked


def native_without_options(function: Callable[..., Any], *shapes: Any) -> Callable[..., Any] | None:
    """`as_one_function` for a program that someone else compiles, or None if that would fail."""
    marked = as_one_function(function, sorting.RULES + plain_loops.RULES)
    with jax.default_device(jax.local_devices(backend="cpu")[0]), _falling_back("its own options"):
        if _fits_one_function((lowered := jax.jit(marked).lower(*shapes)).as_text()):
            _compiled(lowered, HASTY)
            return marked
    return None


def compile_tuned(
    lower: Callable[[bool], jax.stages.Lowered],
    platform: str,
    *,
    native: Literal["whole", "parts"] | None = "whole",
    hasty: bool = False,
) -> jax.stages.Compiled:
    """The fastest form that compiles. `lower(True)` marks the whole, or some parts, as native."""
    options = options_for(platform, hasty=hasty)
    if native and platform == "cpu":
        marked = lower(True)
        if native == "parts" or _fits_one_function(marked.as_text()):
            with _falling_back("native functions"):
                return _compiled(marked, options)
    plain = lower(False)
    with _falling_back("the tuned options"):
        return _compiled(plain, options)
    return plain.compile()


def _compiled(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """With each of the options that this version of XLA takes."""
    tried = {name: value for name, value in options.items() if name not in _refused}
    try:
        return lowered.compile(tried)
    except jax.errors.JaxRuntimeError as error:
        named = {name for name in tried if name in str(error)}
        if not (refused := named or {name for name in tried if not _takes(name, tried[name])}):
            raise
        _refused.update(refused)
        _LOG.info("XLA does not take the options %s", sorted(refused))
    return _compiled(lowered, options)


def _takes(name: str, value: Any) -> bool:
    try:
        jax.jit(abs).lower(0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextlib.contextmanager
def _falling_back(attempt: str) -> Iterator[None]:
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        _LOG.info("XLA could not compile with %s: %s", attempt, error)
