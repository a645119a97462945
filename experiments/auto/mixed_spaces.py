"""Functions of reals, integers and choices, drawn from a seed. The least value of each is 0."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import evojax_opt as eo

_SHAPES: list[Callable[[np.ndarray], float]] = [
    lambda z: z @ z,
    lambda z: np.geomspace(0.1, 10, len(z)) @ z**2,
    lambda z: np.abs(z).sum(),
    lambda z: np.sum(4 * (z[1:] - z[:-1] ** 2 - z[:-1]) ** 2 + z[:-1] ** 2),
    lambda z: z @ z + np.sum(1 - np.cos(9 * z)) / 5,
    lambda z: 3 * (1 - np.exp(-z @ z)),
]


class Space(NamedTuple):
    variables: dict[str, Any]
    cost: Callable[[Mapping[str, Any]], float]


def drawn(seed: int) -> Space:
    """Each option adds a cost of its own, and moves the best place of the other variables."""
    random = np.random.default_rng([seed, 29])
    reals, integers, choices = random.integers([2, 1, 1], [5, 3, 4])
    variables: dict[str, Any] = {f"r{n}": eo.Real(-2, 2) for n in range(reals - 1)}
    variables["rate"] = eo.Real(1e-4, 1, log=True)
    variables |= {f"i{n}": eo.Integer(0, int(random.integers(5, 30))) for n in range(integers)}
    ordered = list(variables)

    def coordinates(point: Mapping[str, Any]) -> np.ndarray:
        plain = [point[name] for name in ordered[: reals - 1]]
        whole = [4 * point[name] / variables[name].high - 2 for name in ordered[reals:]]
        return np.array([*plain, np.log10(point["rate"]) + 2, *whole])

    best = {name: random.uniform(-1.7, 1.7) for name in ordered} | {
        "rate": 10 ** random.uniform(-3.7, -0.3)
    }
    best |= {name: random.integers(variables[name].high + 1) for name in ordered[reals:]}
    effects = {}
    for number in range(choices):
        count = int(random.integers(3, 8))
        costs, moves = random.uniform(0.1, 2, count), random.normal(size=(count, len(ordered)))
        moves *= random.choice([0, 0.2, 0.6])
        costs[winner := random.integers(count)], moves[winner] = 0, 0
        variables[f"c{number}"] = eo.Choice([f"option {n}" for n in range(count)])
        effects[f"c{number}"] = costs, moves
    turn = np.linalg.qr(random.normal(size=(len(ordered),) * 2))[0]
    turn, shape = turn if random.random() < 0.5 else np.eye(len(turn)), _SHAPES[seed % len(_SHAPES)]

    def cost(point: Mapping[str, Any]) -> float:
        picks = [
            (costs[n := int(point[name][-1])], moves[n]) for name, (costs, moves) in effects.items()
        ]
        extra, move = map(sum, zip(*picks, strict=True))
        return float(shape(turn @ (coordinates(point) - coordinates(best) - move)) + extra)

    return Space(variables, cost)
