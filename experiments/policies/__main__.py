"""Train policies with `auto` and with evosax's Open_ES, and compare them on held-out episodes."""

import argparse
import functools
from collections.abc import Callable, Iterator

import numpy as np

import evojax_opt as eo
from experiments.markdown import print_table
from experiments.policies.contenders import evosax, held_out_cost, ours
from experiments.policies.tasks import TASKS, WIDE_PENDULUM, Network, Task, network

_EPISODES, _WIDE_EPISODES = 51_200, 6400


def _costs(task: Task, train: Callable[[int], Network], seeds: int) -> str:
    costs = [held_out_cost(task, train(seed)) for seed in range(seeds)]
    return "{:.4g} ({:.4g} to {:.4g})".format(*np.percentile(costs, [50, 0, 100]))


def _small(seeds: int) -> Iterator[list[str]]:
    for name, task in TASKS.items():
        ways = [
            functools.partial(network, task.sizes),
            functools.partial(evosax, task, _EPISODES),
            functools.partial(ours, task, "auto", _EPISODES),
        ]
        yield [name, *(_costs(task, train, seeds) for train in ways)]


def _wide(seeds: int) -> Iterator[list[str]]:
    task, settings = WIDE_PENDULUM, {"sigma": 0.03, "learning_rate": 0.01, "pop_size": 128}
    low_rank = eo.get_algorithm("open-es", rank=1, **settings)
    ways: dict[str, Callable[[int], Network]] = {
        "Untrained": functools.partial(network, task.sizes),
        "evosax": lambda seed: evosax(task, _WIDE_EPISODES, seed, 128, 0.03, 0.01),
        "`rank=1`": lambda seed: ours(task, low_rank, _WIDE_EPISODES, seed, "float32"),
        "`auto`": lambda seed: ours(task, "auto", _WIDE_EPISODES, seed, "float32"),
    }
    return ([name, _costs(task, train, seeds)] for name, train in ways.items())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.policies", description=__doc__)
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--wide-seeds", type=int, default=5)
    options = parser.parse_args()
    print_table(["Task", "Untrained", "evosax, set by hand", "`auto`"], _small(options.seeds))
    print_table(["256 x 256 on the pendulum", "Held-out cost"], _wide(options.wide_seeds))


if __name__ == "__main__":
    main()
