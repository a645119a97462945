"""Algorithms that evaluate nothing until their first turn in a portfolio."""

import dataclasses
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms import memetic
from evojax_opt.algorithms.differential.de import DE
from evojax_opt.algorithms.differential.lshade import LSHADE
from evojax_opt.algorithms.memetic import DELoCoS
from evojax_opt.core.algorithm import ALGORITHMS, PopulationBased
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.decomposition.grouping import GroupingChoice, Groups
from evojax_opt.kernels import draws


class Deferred(PopulationBased):
    """So that a small budget goes to the first descent."""

    def init(self, key: Array, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        ask_key, tell_key = draws.split(key)
        x = self.ask_first(ask_key, dataclasses.replace(evaluator, x0=None))
        return self.tell_first(tell_key, evaluator.unevaluated(x), evaluator), evaluator


class DeferredLSHADE(Deferred, LSHADE):
    def first_size(self, room: int, evaluator: Evaluator) -> Array:
        """A small budget would give a large population too few generations."""
        # Only this search changes several integers at once, so with any it must be broad.
        evals_per_member = 500 if evaluator.problem.variables == "real" else 150
        return jnp.clip(evaluator.stops.max_evals / evals_per_member, min(room, 10), room)


class _DE(Deferred, DE):
    pass


_DEFERRED_DE = _DE(**DELoCoS().outer.settings)


class DeferredDELoCoS(DELoCoS):
    """Its first turn only decomposes. Until then it has no groups."""

    outer: Annotated[Any, ALGORITHMS] = _DEFERRED_DE
    grouping: GroupingChoice | None = "rdg3"

    def init(self, key: Array, evaluator: Evaluator) -> tuple[memetic.State, Evaluator]:
        outer, evaluator = self.outer.init(key, evaluator)
        places = jnp.zeros(evaluator.dim + 1, np.int32)
        return memetic.State(outer, Groups(places[1:], places), jnp.zeros((), int)), evaluator

    def step(self, key: Array, state: Any, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        def decomposed() -> Any:
            assert self.grouping is not None
            groups, spent = self.grouping.split(key, evaluator)
            return state._replace(groups=groups), spent.ledger

        def stepped() -> Any:
            after, spent = DELoCoS.step(self, key, state, evaluator)
            return after, spent.ledger

        after, ledger = lax.cond(state.groups.starts[-1] == 0, decomposed, stepped)
        return after, evaluator.at(ledger)
