"""When a run ends, and why."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

import evojax_opt.errors as errors
from evojax_opt.core.ledger import Ledger
from evojax_opt.kernels.precision import x64_enabled


class Status(enum.IntEnum):
    """Why a run ended. Results hold these as integers, so that they pass through `vmap`."""

    RUNNING = 0
    MAX_EVALS = 1
    GENERATIONS = 2
    TARGET = 3
    STAGNATION = 4
    CONVERGED = 5
    NO_FINITE_VALUE = 6

    @property
    def message(self) -> str:
        """The reason in words."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.RUNNING: "the run has not ended",
    Status.MAX_EVALS: "the budget of evaluations was spent",
    Status.GENERATIONS: "the last generation was reached",
    Status.TARGET: "the target was reached",
    Status.STAGNATION: "the best point stopped improving",
    Status.CONVERGED: "the algorithm's own stop fired",
    Status.NO_FINITE_VALUE: "failed: no finite value was seen",
}


def default_budget(dim: int) -> int:
    """Evaluations for a user who names no budget: the rule of the CEC competitions."""
    return 10_000 * max(dim, 2)


def _never(x64: bool) -> int:
    """Half the integer range leaves room to number a batch that runs past the budget."""
    return 2**62 if x64 else 2**30


class Moment(NamedTuple):
    evals: Array
    generation: Array

    @classmethod
    def of(cls, ledger: Ledger) -> "Moment":
        return cls(ledger.evals, ledger.generation)


class Stops(NamedTuple):
    """The limits of a run. All are numbers, so changing them compiles nothing.

    A count that is not in force is the largest one allowed; a target that is not in force is NaN.
    """

    max_evals: Any
    generations: Any
    target: Any
    stagnation: Any
    # Rising counts of evaluations at which the error is recorded.
    checkpoints: Any = None
    # For one stage of a run: when it began. Its limits still count from the run's start.
    began: Moment | None = None

    @classmethod
    def checked(
        cls,
        *,
        x64: bool,
        max_evals: Any = None,
        generations: Any = None,
        target: Any = None,
        stagnation: Any = None,
    ) -> "Stops":
        if max_evals is None and generations is None:
            raise errors.InputError("give a budget: max_evals, generations or both")
        never = _never(x64)

        def count(name: str, value: Any, low: int) -> Any:
            if value is None:
                return never
            traced = errors.is_traced(value)
            return value if traced else errors.whole_number(name, value, low, never)

        if target is not None and not errors.is_traced(target):
            target = errors.real_number("target", target)
        return cls(
            count("max_evals", max_evals, 1),
            count("generations", generations, 0),
            np.nan if target is None else target,
            count("stagnation", stagnation, 1),
        )

    def without_budget(self) -> "Stops":
        return self._replace(max_evals=_never(x64_enabled()))

    def part(self, began: Moment, share: Any) -> "Stops":
        """The limits of a stage that has this share of what was left when it began."""

        def end(limit: Any, spent: Array, least: int) -> Array:
            own = jnp.round(share * (limit - spent)).astype(spent.dtype)
            return jnp.minimum(spent + jnp.maximum(own, least), limit)

        evals, generations = (
            end(self.max_evals, began.evals, 1),
            end(self.generations, began.generation, 0),
        )
        return self._replace(max_evals=evals, generations=generations, began=began)

    def progress(self, ledger: Ledger) -> Array:
        """The share of the budget that is spent, from 0 to 1."""
        if (began := self.began) is not None:
            spent = ledger.evals - began.evals, ledger.generation - began.generation
            allowed = self.max_evals - began.evals, self.generations - began.generation
            shares = (a / jnp.maximum(b, 1) for a, b in zip(spent, allowed, strict=True))
            return jnp.minimum(jnp.maximum(*shares), 1)
        by_generations = ledger.generation / jnp.maximum(self.generations, 1)
        return jnp.maximum(ledger.evals / self.max_evals, by_generations)

    def target_met(self, ledger: Ledger) -> Array:
        return ~jnp.isnan(self.target) & (ledger.evals_to_target >= 0)

    def status(self, ledger: Ledger, converged: Array | bool) -> Array:
        reasons = {
            Status.TARGET: self.target_met(ledger),
            Status.MAX_EVALS: ledger.evals >= self.max_evals,
            Status.GENERATIONS: ledger.generation >= self.generations,
            Status.STAGNATION: ledger.generation - ledger.best.generation >= self.stagnation,
            Status.CONVERGED: converged,
        }
        status = jnp.int32(Status.RUNNING)
        for reason, holds in reversed(reasons.items()):
            status = jnp.where(holds, np.int32(reason), status)
        failed = (status != Status.RUNNING) & ~ledger.saw_finite
        return jnp.where(failed, np.int32(Status.NO_FINITE_VALUE), status)
