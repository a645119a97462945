"""The handler protocol, and the feasibility rules that are the default."""

import abc
from typing import Annotated, Any, ClassVar

import jax
from jax import Array

from evojax_opt.core.catalog import Catalog, name_of
from evojax_opt.core.component import Component, following_progress
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order, feasibility_order
from evojax_opt.errors import InputError
from evojax_opt.kernels.arrays import concatenate


class Handler(Component, abc.ABC):
    """Ranks stored fitness afresh whenever asked, so an order may change at no evaluation."""

    # Whether it works only if a member is never lost to a worse one.
    needs_elitism: ClassVar[bool] = False
    # A population keeps its handler from the first generation on, with any schedules unread.
    follows_own_progress = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in {"init", "update", "rank", "order"}.intersection(vars(cls)):
            setattr(cls, name, following_progress(vars(cls)[name]))

    def check_survival(self, survival: str, *, elitist: bool) -> None:
        """Refuse a way of choosing survivors that is not elitist, if this handler needs one."""
        if self.needs_elitism and not elitist:
            raise InputError(
                f"the {name_of(self)} handler needs the best members to survive, which "
                f"{survival} does not ensure; use de, or ga with total-elitism"
            )

    def init(self, fitness: Fitness, evaluator: Evaluator) -> Any:
        """The handler's memory, from the first population."""
        return ()

    def update(self, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Any:
        """The memory after a generation, from its survivors."""
        return memory

    @abc.abstractmethod
    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        """The order of members of a constrained problem."""

    def order(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        """The order by `rank`, or by cost alone if there are no constraints."""
        if not fitness.is_constrained:
            return Order(fitness.cost)
        return self.rank(key, memory, fitness, evaluator)

    def order_pairs(
        self, key: Array, memory: Any, first: Fitness, second: Fitness, evaluator: Evaluator
    ) -> tuple[Order, Order]:
        """Two groups ranked together, so that their members can be compared."""
        order = self.order(key, memory, concatenate(first, second), evaluator)
        size = len(first.cost)
        return jax.tree.map(lambda a: a[:size], order), jax.tree.map(lambda a: a[size:], order)


HANDLERS = Catalog("constraint handler", Handler)
HandlerChoice = Annotated[Any, HANDLERS]


@HANDLERS.register("feasibility")
class FeasibilityRules(Handler):
    """Feasible beats infeasible; then less violation, or less cost, wins (Deb, 2000)."""

    def rank(self, key: Array, memory: Any, fitness: Fitness, evaluator: Evaluator) -> Order:
        return feasibility_order(fitness)
