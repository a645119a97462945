"""Cooperative coevolution around any population algorithm."""

import functools
from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.algorithm import ALGORITHMS, Algorithm, PopulationBased
from evojax_opt.core.catalog import name_of
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order, Population
from evojax_opt.core.options import NonNegative, PositiveCount
from evojax_opt.core.problem import Problem
from evojax_opt.decomposition.grouping import GroupingChoice, Groups
from evojax_opt.errors import InputError
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take

Regroup = Literal["stalled", "always", "never"]
Collaborators = Literal["best", "random", "own"] | None


class State(NamedTuple):
    # The fitness is that of the members' genes for the last group, with their collaborators.
    population: Population
    groups: Groups
    wants_groups: Array
    # What the inner algorithm remembers across all the groups.
    carried: dict[str, Any]


@ALGORITHMS.register("cooperative")
class Cooperative(Algorithm):
    """Cooperative coevolution (Potter and De Jong, 1994): one group of variables at a time.

    A generation visits every group. The members' genes for that group are completed with the other
    variables of their collaborators, and `inner` evolves them there.

    Args:
        inner: any algorithm that keeps a population.
        grouping: any method of `decompose`.
        inner_generations: generations of `inner` on each visit.
        regroup: when to ask for new groups: `always`, `never`, or when `stalled`.
        regroup_below: a generation whose relative gain is under this has stalled.
        collaborators: the `best` point so far; or one `random` member for each visit; or each
            member's `own` other variables. With the first two, a visit starts by evaluating every
            member again. `own` keeps the members apart where a constraint is split between groups,
            and needs `de` or `sansde` as `inner`. None is `own` with those, and else `best`.
    """

    inner: Annotated[Any, ALGORITHMS] = "de"
    grouping: GroupingChoice = "random"
    inner_generations: PositiveCount = 10
    regroup: Regroup = "stalled"
    regroup_below: NonNegative = 0.1
    collaborators: Collaborators = "best"

    def validate(self) -> None:
        if not isinstance(self.inner, PopulationBased):
            raise InputError(f"{name_of(self.inner)} cannot work on a group; give one such as 'de'")
        if self.collaborators == "own" and not self.inner.replaces_in_place:
            raise InputError(
                f"with collaborators='own' each trial must replace its own parent, which those of "
                f"{name_of(self.inner)} do not; use de or sansde, or collaborators='best'"
            )

    @property
    def _collaborators(self) -> str:
        return self.collaborators or ("own" if self.inner.replaces_in_place else "best")

    def check_problem(self, problem: Problem) -> None:
        super().check_problem(problem)
        self.inner.check_problem(problem)

    def population_order(self, key: Array, state: State, evaluator: Evaluator) -> Order | None:
        """None with a shared collaborator or a repair: a fitness is then not that of its row."""
        if self._collaborators != "own" or evaluator.problem.repair is not None:
            return None
        search = self._resumed(key, state.population, state.carried, evaluator)
        return self.inner.population_order(key, search, evaluator)

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sample_key, group_key = draws.split(key)
        population, evaluator = evaluator(self.inner.ask_first(sample_key, evaluator))
        search = self.inner.tell_first(draws.fold_in(sample_key, 0), population, evaluator)
        groups, evaluator = self.grouping.split(group_key, evaluator)
        return State(
            population, groups, jnp.zeros((), bool), self.inner.remembered(search)
        ), evaluator

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        group_key, visit_key = draws.split(key)

        def regrouped() -> Any:
            groups, spent = self.grouping.regroup(group_key, state.groups, evaluator)
            return groups, spent.ledger

        groups, ledger = state.groups, evaluator.ledger
        if self.regroup != "never":
            groups, ledger = lax.cond(state.wants_groups, regrouped, lambda: (groups, ledger))
        widths = self.grouping.widths(evaluator.dim)

        def visit(carry: Any) -> Any:
            group, population, memory, ledger = carry

            key, whole = draws.fold_in(visit_key, group), evaluator.at(ledger)
            context = self._context(key, population.x, whole)

            def at_width(width: int) -> Any:
                part = whole.restricted(groups.indices(group, width), context)
                return self._evolve(key, population, memory, part)

            fitting = jnp.sum(groups.size(group) > np.array(widths[:-1], np.int32))
            return group + 1, *lax.switch(fitting, [functools.partial(at_width, w) for w in widths])

        _, population, memory, ledger = lax.while_loop(
            lambda carry: (carry[0] < groups.total) & ~evaluator.at(carry[-1]).exhausted,
            visit,
            (jnp.int32(0), state.population, state.carried, ledger),
        )
        slow = self._gained_little(evaluator.ledger.best.fitness, ledger.best.fitness)
        return State(population, groups, slow | (self.regroup == "always"), memory), evaluator.at(
            ledger
        )

    def _context(self, key: Array, x: Array, evaluator: Evaluator) -> Array:
        if self._collaborators == "best":
            return evaluator.ledger.best.x
        if self._collaborators == "random":
            x = take(x, draws.integers(draws.fold_in(key, 2), len(x)))
        return evaluator.decode(x)

    def _resumed(self, key: Array, members: Population, memory: Any, evaluator: Evaluator) -> Any:
        return self.inner.remembering(self.inner.tell_first(key, members, evaluator), memory)

    def _evolve(self, key: Array, members: Population, memory: Any, part: Evaluator) -> Any:
        """The whole members after their genes for one group have evolved, and what is carried."""
        first_key, step_key = draws.split(key)
        x, batch = members.x, Population(part.visible(members.x), members.fitness)
        if self._collaborators != "own":
            batch, part = part(batch.x)

        search = self._resumed(first_key, batch, memory, part)
        search, spent = self.inner.advance(step_key, search, part, self.inner_generations)
        genes, fitness = self.inner.population(search)
        return (
            Population(part.inserted(x, genes), fitness),
            self.inner.remembered(search),
            spent.ledger,
        )

    def _gained_little(self, before: Fitness, after: Fitness) -> Array:
        # This gain is a share of the old value; `Fitness.improves_on` takes one of the new.
        feasible = before.violation == 0
        old = jnp.where(feasible, before.cost, before.violation)
        new = jnp.where(feasible, after.cost, after.violation)
        return ~(old - new > self.regroup_below * jnp.abs(old))
