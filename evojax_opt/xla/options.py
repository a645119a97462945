"""The compiler's options, and compiling with those of them that this version of XLA takes."""

import logging
from typing import Any

import jax

Options = dict[str, Any]
_LOG = logging.getLogger(__name__)

_CPU_OPTIONS: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # Each core has runs of its own, so threads inside a program only get in each other's way.
    # Without the tree rewrite, a row's sum stays in the loop that computes its terms.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    # Library reductions cost more to call than these small arrays cost to add.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    # This holds only inside a native function. For XLA's runtime, see `kernels.products`.
    "xla_cpu_multi_thread_eigen": False,
}
# Halves the time to compile, and makes the program a few times slower.
UNOPTIMISED: Options = {"xla_backend_optimization_level": 0}
# A third of what is left, for no gain in a program that waits on Python.
_LOOP_PASSES = ",while-loop-invariant-code-motion,while-loop-constant-sinking,simplify-while-loops"
_refused: set[str] = set()


def options_for(platform: str, *, unoptimised: bool = False) -> Options:
    if platform != "cpu":
        return {}
    if not unoptimised:
        return dict(_CPU_OPTIONS)
    passes = _CPU_OPTIONS["xla_disable_hlo_passes"] + _LOOP_PASSES
    return _CPU_OPTIONS | UNOPTIMISED | {"xla_disable_hlo_passes": passes}


def compile_with(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    tried = {name: value for name, value in options.items() if name not in _refused}
    try:
        return lowered.compile(tried)
    except jax.errors.JaxRuntimeError as error:
        named = {name for name in tried if name in str(error)}
        if not (refused := named or {name for name in tried if not _takes(name, tried[name])}):
            raise
        _refused.update(refused)
        _LOG.info("XLA does not take the options %s", sorted(refused))
    return compile_with(lowered, options)


def _takes(name: str, value: Any) -> bool:
    try:
        jax.jit(abs).lower(0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
