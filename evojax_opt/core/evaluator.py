"""The only way from an algorithm to the objective."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.core import draws
from evojax_opt.core.arrays import choose
from evojax_opt.core.fitness import Fitness, Population
from evojax_opt.core.ledger import Best, Ledger
from evojax_opt.core.problem import Evaluation, Problem
from evojax_opt.core.stops import Stops


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Evaluator:
    """Decodes points, applies the sign, ranks NaN last, counts the budget and keeps the best.

    It is immutable: `population, evaluator = evaluator(x)` gives the one to go on with.
    """

    problem: Problem
    stops: Stops
    x0: Array | None
    noise_words: Array
    ledger: Ledger

    @property
    def dim(self) -> int:
        return self.lower.shape[-1]

    @property
    def lower(self) -> Array:
        """The box to search. It gives each value of an integer variable the same width."""
        return self.problem.lower - self._margin

    @property
    def upper(self) -> Array:
        return self.problem.upper + self._margin

    @property
    def _margin(self) -> Array | float:
        return 0.0 if self.problem.variables == "real" else 0.5 * self.problem.integrality

    @property
    def generation(self) -> Array:
        """0 during `init`, then 1 in the first `step`."""
        return self.ledger.generation

    @property
    def progress(self) -> Array:
        """The share of the budget that is spent, from 0 to 1."""
        return self.stops.progress(self.ledger)

    def sample(self, key: Array, count: int) -> Array:
        """Uniform points of the box. The first is the user's `x0`, if there is one."""
        x = draws.uniform_between(key, self.lower, self.upper, (count, self.dim))
        return x if self.x0 is None else choose(jnp.arange(count) == 0, self.x0[None], x)

    def __call__(self, x: Array, active: Array | None = None) -> tuple[Population, "Evaluator"]:
        """Evaluate the rows of `x`, in order, until the budget ends.

        Rows past the budget or not `active` cost nothing and get the worst fitness.
        """
        chex.assert_shape(x, (None, self.dim))
        # Fusion could otherwise build x once for each use, and round each copy differently.
        x = lax.optimization_barrier(x)
        places = jnp.arange(1, len(x) + 1) if active is None else jnp.cumsum(active)
        numbers = self.ledger.evals + places
        counted = numbers <= self.stops.max_evals
        if active is not None:
            counted &= active

        points = self._decode(x)
        # Shapes are fixed, so uncounted rows are computed too: let them repeat a counted point.
        repeated = jnp.where(self.ledger.evals == 0, points[0], self.ledger.best.x)
        values = self._compute(choose(counted, points, repeated[None]), numbers)
        fitness = self._fitness(values, counted)

        generations = jnp.broadcast_to(self.generation, numbers.shape)
        batch = Best(points, values, fitness, numbers, generations)
        ledger = self.ledger.record(batch, counted, counted & self._on_target(values))
        return Population(x, fitness), dataclasses.replace(self, ledger=ledger)

    def _decode(self, x: Array) -> Array:
        problem = self.problem
        if problem.variables != "real":
            x = jnp.where(problem.integrality, jnp.round(x), x)
        # Unlike `clip`, this also brings a NaN into the box.
        x = jnp.where(x > problem.lower, x, problem.lower)
        return jnp.where(x < problem.upper, x, problem.upper)

    def _compute(self, points: Array, numbers: Array) -> Evaluation:
        keys = None
        if self.problem.noisy:
            noise = draws.from_words(self.noise_words)
            keys = jax.vmap(lambda number: jax.random.fold_in(noise, number))(numbers)
        return lax.optimization_barrier(jax.vmap(self.problem._values)(points, keys))

    def _fitness(self, values: Evaluation, counted: Array) -> Fitness:
        largest = jnp.finfo(values.f.dtype).max
        cost = jnp.minimum(-values.f if self.problem.maximize else values.f, largest)
        violations = self.problem._violations(values.g, values.h)
        valid = counted & ~jnp.isnan(values.f) & ~jnp.isnan(values.violation)
        return Fitness(
            jnp.where(valid, cost, jnp.inf), jnp.where(valid[:, None], violations, jnp.inf)
        )

    def _on_target(self, values: Evaluation) -> Array:
        """Whether each point meets the target or, with none set, is a success."""
        problem, target = self.problem, self.stops.target
        sign = -1 if problem.maximize else 1
        reached = sign * values.f <= sign * target
        if problem.optimum is not None:
            success = sign * (values.f - problem.optimum) <= problem.success_tolerance
            reached = jnp.where(jnp.isnan(target), success, reached)
        return reached & (values.violation == 0)
