"""Check the results on a GPU, and time it beside evosax. Prints Markdown."""

import argparse
import contextlib
import functools
import importlib.util
import itertools
import os
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

import jax

import evojax_opt.errors as errors
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.execution import disk_cache, placement
from evojax_opt.execution.solve import MAX_RUNS, PRECISIONS

_CHECKED = ["de", "lshade", "cmaes", "auto", "open-es"]
_OBJECTIVES = ["cheap", "expensive"]
# The width of a policy, and the rank at which it is trained.
_POLICIES = (16, None), (256, None), (256, 1)
# Each process takes about half a gigabyte of a GPU.
_MOST_AT_ONCE = 15
_SHARE_FOR_CHECKS = 0.4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", default="gpu", help="gpu, gpu:1, tpu or cpu (default: gpu)")
    add("--algorithms", nargs="+", default=_CHECKED, help="to check; all but auto are timed")
    add("--objectives", nargs="+", choices=_OBJECTIVES, default=_OBJECTIVES, help="(default: both)")
    add("--dtypes", nargs="+", choices=PRECISIONS, default=PRECISIONS, help="(default: both)")
    add("--runs", nargs="+", type=int, default=[30, 1000], help="to time (default: 30 1000)")
    add("--seconds", type=int, default=440, help="after which no row is waited for (default: 440)")


def execute(options: argparse.Namespace) -> int:
    began, seconds = time.monotonic(), errors.whole_number("--seconds", options.seconds, 1)
    for name in options.algorithms:
        ALGORITHMS.build(name)
    for runs in options.runs:
        errors.whole_number("--runs", runs, 1, MAX_RUNS)
    # The processes share the device, and each must compile for itself.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ[disk_cache.CACHE_VARIABLE] = "off"
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    devices = placement.devices(options.device)
    print(f"JAX {jax.__version__} on {len(devices)} x {devices[0].device_kind}\n", flush=True)
    at_once = min(placement.usable_cores(), _MOST_AT_ONCE)
    are_sound = _check(options, at_once, began + _SHARE_FOR_CHECKS * seconds)
    are_sound += _time(options, devices[0], at_once, began + seconds)
    if all(are_sound):
        return 0
    advice = "If runs do not repeat, set XLA_FLAGS=--xla_gpu_deterministic_ops=true"
    print(f"evojax-opt: a row failed or was not reached. {advice}", file=sys.stderr)
    return 1


def _print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(str(cell).replace('|', '/') for cell in cells)} |", flush=True)


def _print_header(names: Sequence[str]) -> None:
    _print_row(names)
    _print_row(["---"] * len(names))


def _check(options: argparse.Namespace, at_once: int, deadline: float) -> list[bool]:
    from evojax_opt.diagnostics import checks, processes

    first, *others = options.algorithms
    cases = [(first, each) for each in options.objectives]
    cases += [(name, options.objectives[0]) for name in others]
    places = [(options.device, 0), (options.device, 0), ("cpu", 1)]
    tasks = [functools.partial(checks.findings, *c, *place) for c in cases for place in places]
    _print_header(["algorithm", "objective", *checks.PROMISES])
    are_sound = []
    with contextlib.closing(processes.answers(tasks, at_once, deadline)) as answers:
        for case in cases:
            found = list(itertools.islice(answers, len(places)))
            if failures := [each.cause for each in found if isinstance(each, processes.Failure)]:
                cells = [failures[0]]
            else:
                cells = ["yes" if holds else "NO" for holds in checks.verdicts(*found).values()]
            _print_row([*case, *cells])
            are_sound.append(set(cells) == {"yes"})
    print()
    return are_sound


def _time(options: argparse.Namespace, device: Any, at_once: int, deadline: float) -> list[bool]:
    from evojax_opt.diagnostics import networks, processes, timings

    has_evosax = importlib.util.find_spec("evosax") is not None
    names = [name for name in timings.ALGORITHMS if name in options.algorithms]
    usual = placement.widest_tile(device, None)
    rows: list[tuple[list[object], processes.Task]] = []
    for dtype, (size, rank) in itertools.product(
        options.dtypes if "open-es" in options.algorithms else (), _POLICIES
    ):
        training = networks.Training(size, rank, dtype)
        what: list[object] = [
            "open-es" + " at rank 1" * bool(rank),
            f"{size}-wide policy",
            dtype,
            1,
        ]
        task = functools.partial(networks.ours, training, options.device)
        rows.append(([*what, "evojax_opt", 1], task))
        if has_evosax and not rank:
            task = functools.partial(networks.evosax, training, options.device)
            rows.append(([*what, "evosax", 1], task))
    for objective, dtype, runs, name in itertools.product(
        options.objectives, options.dtypes, options.runs, names
    ):
        case, widths = timings.Case(name, objective, dtype, runs), [usual]
        if placement.maps_runs(device) and runs > usual:
            # The usual width is timed too, once, to show what a wider batch gains.
            widths = [runs, usual] if name == names[0] else [runs]
        for width in widths:
            task = functools.partial(timings.ours, case, options.device, width)
            rows.append(([*case, "evojax_opt", width], task))
        if has_evosax and name != "lshade":
            task = functools.partial(timings.evosax, case, options.device)
            rows.append(([*case, "evosax", runs], task))
    _print_header([*timings.Case._fields, "library", "runs at once", "ns an evaluation", "true f"])
    are_sound = []
    tasks = [task for _, task in rows]
    with contextlib.closing(processes.answers(tasks, at_once, deadline)) as answers:
        for (labels, _), answer in zip(rows, answers, strict=True):
            is_ours = "evojax_opt" in labels
            if isinstance(answer, processes.Failure):
                cells = [answer.cause]
            else:
                verdict = "yes" if answer.has_true_values else "NO"
                cells = [f"{answer.nanoseconds:,.1f}", verdict if is_ours else ""]
            _print_row([*labels, *cells])
            are_sound.append(not is_ours or cells[-1] == "yes")
    print("\nevosax has no L-SHADE." if has_evosax else "\nevosax is not installed.")
    return are_sound
