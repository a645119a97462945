"""Compile 30 runs for an A100, without one, and count launches and memory. Nothing is run.

It needs `ptxas`, and the packages jax-cuda13-pjrt and jax-cuda13-plugin at JAX's version.
"""

import argparse
import json
import os
from typing import Any

import jax
from jax.experimental import topologies

import evojax_opt as eo
import evojax_suites as suites
from experiments.markdown import print_table
from experiments.speed import hlo
from experiments.speed.workload import RUNS, network

_MAIN = ["de", "ga", "lshade", "jso", "lsrtde", "cmaes", "auto"]
_A100 = {
    "cuda_compute_capability": "{ major: 8 }",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 2039 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    **dict.fromkeys(
        ["driver_version", "runtime_version", "compile_time_toolkit_version"], '"13.0.0"'
    ),
}


def described_gpu() -> Any:
    # Both of these would need a real device.
    os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"
    jax.config.update("jax_platforms", "cpu")
    jax.devices()
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = f'platform_name: "CUDA" runtime_version {{ major: 13 }} gpu_device_info {{ {facts} }}'
    return topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[
        0
    ]


def measured(problem: eo.Problem, algorithm: str, gpu: Any) -> dict[str, int]:
    with jax.enable_x64(True):
        on_gpu = jax.sharding.SingleDeviceSharding(gpu)
        keys = jax.ShapeDtypeStruct((RUNS, 2), "uint32", sharding=on_gpu)
        runs = jax.vmap(lambda key: eo.run(problem, algorithm, key, max_evals=300_000).f)
        compiled: Any = jax.jit(runs).lower(keys).compile()
    count, sizes = hlo.generation(compiled.as_text()), compiled.memory_analysis()
    memory = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return {"launches": count.launches, "inner loops": count.all_loops, "bytes": memory}


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.name}", description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=_MAIN)
    parser.add_argument("--network", action="store_true", help="in place of Rastrigin at D = 30")
    parser.add_argument("--json", action="store_true", help="in place of Markdown")
    options = parser.parse_args()
    gpu = described_gpu()
    problem = network() if options.network else suites.get("classic/rastrigin", dim=30)
    found = {name: measured(problem, name, gpu) for name in options.algorithms}
    if options.json:
        print(json.dumps(found))
        return
    rows = ([f"`{name}`", *(f"{n:,}" for n in row.values())] for name, row in found.items())
    print_table(["algorithm", "launches a generation", "inner loops", "bytes"], rows)


if __name__ == "__main__":
    main()
