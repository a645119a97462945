"""Time a generation of OpenES on policies, beside evosax's; and its memory. Prints Markdown."""

import functools
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import evojax_opt as eo
from experiments.markdown import print_table
from experiments.policies.contenders import evosax, ours
from experiments.policies.tasks import Task, pendulum

_MEMBERS, _SIGMA, _RATE, _ROUNDS = 128, 0.03, 0.01, 3
# The width of the two hidden layers, the steps of an episode, and the generations to time.
_CASES = (16, 200, 400), (256, 20, 40), (256, 200, 10)


def _milliseconds(train: Callable[[int], object], generations: int) -> float:
    """The CPU time of a generation, with that of a run of one generation taken off."""

    def seconds(generations: int) -> float:
        began = time.process_time()
        train(_MEMBERS * generations)
        return time.process_time() - began

    times = np.array([[seconds(1), seconds(1 + generations)] for _ in range(1 + _ROUNDS)])
    short, long = np.median(times[1:], axis=0)
    return 1e3 * float(long - short) / generations


def _open_es(rank: int | None, members: int = _MEMBERS) -> eo.Algorithm:
    return eo.get_algorithm(
        "open-es", pop_size=members, sigma=_SIGMA, learning_rate=_RATE, rank=rank
    )


def _row(width: int, steps: int, generations: int) -> list[str]:
    task = Task(functools.partial(pendulum, steps=steps), (3, width, width, 1))
    ways: list[Callable[[int], object]] = [
        lambda episodes: evosax(task, episodes, 0, _MEMBERS, _SIGMA, _RATE),
        lambda episodes: ours(task, _open_es(None), episodes, 0, "float32"),
        lambda episodes: ours(task, _open_es(1), episodes, 0, "float32"),
    ]
    theirs, *times = (_milliseconds(train, generations) for train in ways)
    figures = (f"{each:.3g} ({theirs / each:.1f}x)" for each in times)
    return [f"{width} x {width}, {steps} steps", f"{theirs:.3g}", *figures]


def _peak_megabytes() -> float:
    ours(Task(functools.partial(pendulum, steps=10), (3, 1000, 1000, 1)), _open_es(1, 256), 1024, 0)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        peak = fresh.submit(_peak_megabytes).result()
    print(f"1,006,001 weights and 256 members at rank 1, in float64: {peak:.0f} MB at the most\n")
    print_table(["Policy", "evosax", "Full rank", "`rank=1`"], (_row(*case) for case in _CASES))


if __name__ == "__main__":
    main()
