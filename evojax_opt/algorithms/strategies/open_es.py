"""The evolution strategy of Salimans et al. (2017), at full or at low rank."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array

from evojax_opt.algorithms.strategies.gaussian import Deviation, Gaussian, State
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import Limits
from evojax_opt.core.problem import Problem
from evojax_opt.errors import InputError
from evojax_opt.kernels import draws, low_rank
from evojax_opt.kernels.low_rank import Layout, Perturbations
from evojax_opt.operators.optimizers import OPTIMIZERS

_USUAL_SIZE = 64
# Its deviation is not learnt, so it starts at a smaller share of a range than the others' does.
_SHARE_OF_A_RANGE = 0.02
# On a plateau, or where every point fails, it looks up to this many times as far in a range.
_WIDEST = 32.0
# The default learning rate, in deviations, at the start and at the end.
_FIRST_RATE, _LAST_RATE = 0.6, 0.01


@ALGORITHMS.register("open-es")
class OpenES(Gaussian):
    """OpenAI's evolution strategy: mirrored samples, centred ranks, and an optimiser of optax.

    Args:
        pop_size: by default 64. It is rounded up to a whole number of mirrored pairs.
        sigma: the deviation, in the variables' own units. By default a fiftieth of each range; or
            0.15 without bounds and for a network's weights, and less in a wide layer.
        learning_rate: by default it falls from 0.6 deviations to 0.01, along a cosine.
        optimizer: `adam`, `sgd`, or any optimiser of optax, which then has its own learning rate.
        rank: move each matrix by this many outer products of signs, and never form it.
    """

    learning_rate: Deviation = None
    optimizer: Annotated[Any, OPTIMIZERS] = "adam"
    rank: Annotated[int, Limits(1, 64)] | None = None

    def check_problem(self, problem: Problem) -> None:
        super().check_problem(problem)
        if self.rank and problem.space is None:
            raise InputError(
                "rank needs matrices among the variables; give the model itself, as in "
                "Problem(objective, x0=model), and not a flat vector"
            )

    def size(self, dim: int) -> int:
        return -(-(self.pop_size or _USUAL_SIZE) // 2) * 2

    def first_sigma(self, mean: Array, evaluator: Evaluator, share: float = 0.25) -> Array:
        return super().first_sigma(mean, evaluator, _SHARE_OF_A_RANGE)

    def first_population(self, start: Population, evaluator: Evaluator) -> Population:
        """At low rank, the members have values but no points."""
        start = start._replace(x=start.x[:, :0]) if self._layout(evaluator) else start
        return super().first_population(start, evaluator)

    def _layout(self, evaluator: Evaluator) -> Layout:
        return evaluator.problem.matrices if self.rank else ()

    def first_learnt(self, mean: Array, evaluator: Evaluator) -> Any:
        return self.optimizer(1.0).init(mean)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sample_key, order_key = draws.split(key)
        size, layout = len(state.population.x), self._layout(evaluator)
        sigma = state.sigma if self.sigma is None else self.first_sigma(state.mean, evaluator)
        is_lost = _are_alike(state.population) & ~self.is_unranged(evaluator)
        wider = jnp.where(is_lost, _WIDEST ** draws.uniform(draws.fold_in(key, 1)), 1)
        offsets, drawn, reach = _drawn(
            sample_key, size // 2, sigma * wider, layout, self.rank, evaluator
        )
        sigma = jnp.where(is_lost, sigma, drawn)
        mean = jnp.clip(state.mean, evaluator.lower + reach, evaluator.upper - reach)
        batch, spent = evaluator.around(mean, _mirrored(offsets), layout)
        ranks = self.ranks(order_key, state, batch, spent).astype(float) / (size - 1)
        slope = low_rank.weighted_sum(ranks[: size // 2] - ranks[size // 2 :], offsets, layout)
        slope = jnp.where((sigma > 0) & ~_are_alike(batch), slope / drawn / (size * sigma), 0)
        fall = (1 + jnp.cos(jnp.pi * evaluator.progress)) / 2
        usual = sigma * (_LAST_RATE + (_FIRST_RATE - _LAST_RATE) * fall)
        optimizer = self.optimizer(usual if self.learning_rate is None else self.learning_rate)
        update, learnt = optimizer.update(slope, state.learnt, mean)
        return self.moved(
            state, batch, evaluator, spent, mean=mean + update, sigma=sigma, learnt=learnt
        )


def _are_alike(members: Population) -> Array:
    cost, violation = members.fitness.cost, members.fitness.violation
    return jnp.all((cost == cost[0]) & (violation == violation[0]))


def _drawn(
    key: Array, count: int, sigma: Array, layout: Layout, rank: int | None, evaluator: Evaluator
) -> tuple[Perturbations, Array, Array | float]:
    """Some offsets; their deviations; and how far they can move an entry of a matrix.

    A matrix cannot be clipped without being formed. So its factors are signs, which bound the
    offset, and the mean keeps that far from the bounds.
    """
    if rank is None or not layout:
        return Perturbations(sigma * draws.many_normals(key, (count, len(sigma))), (), ()), sigma, 0
    room = (evaluator.upper - evaluator.lower) / (4 * rank**0.5)
    others, matrices = low_rank.parted(sigma, layout)
    scales = [matrix.min() for matrix in low_rank.parted(jnp.minimum(sigma, room), layout).matrices]
    normal_key, *keys = draws.split(key, 1 + 2 * len(layout))

    def signs(key: Array, shape: tuple[int, ...], size: Any) -> Array:
        return jnp.where(draws.bernoulli(key, 0.5, (count, *shape, rank)), size, -size)

    lefts = [
        signs(each, matrix.shape[:-1], scale / rank**0.5)
        for each, matrix, scale in zip(keys[::2], matrices, scales, strict=True)
    ]
    rights = [
        signs(each, (*matrix.shape[:-2], matrix.shape[-1]), jnp.ones(()))
        for each, matrix in zip(keys[1::2], matrices, strict=True)
    ]
    filled = tuple(map(jnp.full_like, matrices, scales))
    sigma = low_rank.joined(low_rank.Parts(others, filled), layout)
    reach = low_rank.joined(low_rank.Parts(jnp.zeros_like(others), filled), layout)
    normals = others * draws.normal(normal_key, (count, len(others)))
    return Perturbations(normals, (*lefts,), (*rights,)), sigma, 1.001 * rank**0.5 * reach


def _mirrored(offsets: Perturbations) -> Perturbations:
    opposite = offsets._replace(others=-offsets.others, lefts=tuple(-a for a in offsets.lefts))
    return jax.tree.map(lambda *both: jnp.concatenate(both), offsets, opposite)
