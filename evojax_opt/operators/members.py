"""A population that can shrink, and the survival of its members under any constraint handler."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order, Population, feasibility_order
from evojax_opt.errors import InputError
from evojax_opt.kernels import blocks, draws, ranking
from evojax_opt.kernels.arrays import choose, concatenate, take
from evojax_opt.kernels.barriers import materialised

__all__ = ["Members", "linear_size"]


def linear_size(first: Any, last: Any, evaluator: Evaluator) -> Array:
    """A size that goes from `first` to `last` as the budget is spent, not yet rounded."""
    return first + (last - first) * evaluator.progress  # type: ignore[no-any-return]


class Trials(NamedTuple):
    """Evaluated trials. Row i belongs to member i, and rows past `size` mean nothing.

    Attributes:
        x, fitness: one row for each trial.
        notes: what `make` returned beside the trials, with the rows joined. A rate is a column.
        size: how many trials there are.
    """

    x: Array
    fitness: Fitness
    notes: Any
    size: Array


class Contest(NamedTuple):
    """How each trial did against its parent.

    Each field is a vector with an entry for each member, which is false or 0 past the living ones.
    Rates are columns, so to weigh a rate by the gains, write `gains[:, None] * rate`.

    Attributes:
        won: whether it is strictly better.
        no_worse: whether it won or tied.
        gains: what a winner gained, in violation or else in cost; 0 for the others.
    """

    won: Array
    no_worse: Array
    gains: Array


class Displaced(NamedTuple):
    """The parents that lost to their trials. Pass it to `Archive.added`."""

    x: Array
    which: blocks.Chosen


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Members:
    """A population whose first `size` rows are alive. The others cost almost nothing.

    `members[indices]` gives the points of some members. Every method returns a new object.

    Attributes:
        x, fitness: one row a member. Past `size`, the fitness is the worst.
        size: how many are alive.
        own: None, or a pytree with a row for each member, such as its velocity or its rates. A row
            follows its member when the population is sorted or shrinks.
    """

    x: Array
    fitness: Fitness
    size: Array
    _handler: Any
    handler_memory: Any
    # Trials are made here, so that no generation has to clear an array of the first size.
    _spare: Array
    own: Any = None

    @classmethod
    def of(
        cls,
        batch: Population,
        evaluator: Evaluator,
        constraints: Any = None,
        room: int = 0,
        *,
        own: Any = None,
    ) -> "Members":
        """The members of an evaluated batch.

        Args:
            constraints: the handler that orders them; by default the feasibility rules.
            room: the most members that it will hold, if you mean to add some with `joined`. A
                population with such spare room only stores points, and cannot make trials.
            own: what each member carries, with a row for each.
        """
        size, dim = batch.x.shape
        memory = () if constraints is None else constraints.init(batch.fitness, evaluator)
        spare = jnp.zeros((0 if room > size else blocks.spare_rows(size), dim))
        if room > size:
            batch = concatenate(
                batch, evaluator.unevaluated(jnp.tile(batch.x[0], (room - size, 1)))
            )
        if any(jnp.shape(leaf)[:1] != (size,) for leaf in jax.tree.leaves(own)):
            raise InputError(f"each array of own needs a row for each of the {size} members")
        own = take(own, np.minimum(np.arange(len(batch.x)), size - 1))
        return cls(*batch, jnp.int32(size), constraints, memory, spare, own)

    def __getitem__(self, indices: Array) -> Array:
        return take(self.x, materialised(jnp.asarray(indices)))

    def _order(self, key: Array, fitness: Fitness, evaluator: Evaluator) -> Order:
        if self._handler is None:
            return feasibility_order(fitness)
        return self._handler.order(key, self.handler_memory, fitness, evaluator)  # type: ignore[no-any-return]

    def _surviving(self, evaluator: Evaluator, **changes: Any) -> "Members":
        if self._handler is not None:
            memory = self._handler.update(self.handler_memory, changes["fitness"], evaluator)
            changes["handler_memory"] = memory
        return dataclasses.replace(self, **changes)

    def _keys(self, key: Array, evaluator: Evaluator) -> list[Array]:
        cost, tier = self._order(key, self.fitness, evaluator)
        return [cost] if tier is None else [tier, cost]

    def order(self, key: Array, evaluator: Evaluator) -> Order:
        """The members as their constraint handler compares them."""
        return self._order(key, self.fitness, evaluator)

    def best_first(self, key: Array, evaluator: Evaluator) -> Array:
        """The indices of the living members from best to worst, followed by the others."""
        return ranking.best_first(self._keys(key, evaluator), self.size)

    def sorted(self, key: Array, evaluator: Evaluator) -> "Members":
        """The members from best to worst. It moves every row, which `best_first` does not."""
        x, fitness, own = take((self.x, self.fitness, self.own), self.best_first(key, evaluator))
        return dataclasses.replace(self, x=x, fitness=fitness, own=own)

    def shrunk(
        self, key: Array, size: Any, evaluator: Evaluator, *, in_order: bool = False
    ) -> tuple["Members", Array]:
        """The best `size` members (rounded), and their `best_first`. It never adds any.

        Members may change rows. So keep whatever belongs to a member in `own`.

        Args:
            in_order: keep them in their old order, which takes longer.
        """
        size = jnp.clip(jnp.round(size).astype(np.int32), 1, self.size)
        rows, keys = (self.x, self.fitness, self.own), self._keys(key, evaluator)
        (x, fitness, own), order = ranking.best_kept(rows, keys, size, self.size, in_order)
        fitness = fitness.kept(lax.iota(np.int32, len(x)) < size)
        return dataclasses.replace(self, x=x, fitness=fitness, size=size, own=own), order

    def trials(
        self,
        key: Array,
        make: Callable[[Array, Array], tuple[Array, Any]],
        evaluator: Evaluator,
        *,
        part: tuple[Any, int] = (0, 1),
    ) -> tuple[Trials, Evaluator]:
        """Evaluate one trial for each living member.

        Args:
            make: `make(key, rows)` gives the trials of these members, and any notes on them, such
                as a dictionary of their rates. It may be given the rows a few at a time.
            part: `(k, n)` makes only the k-th of n equal shares of the trials, counted from 0.
                Their rows still start at 0, so `contest` then needs their `parents`.
        """
        room, ledger = -(-len(self.x) // part[1]), evaluator.ledger
        size = self.size if part[1] == 1 else (self.size + part[0]) // part[1]

        def tried(rows: Array, ledger: Any) -> Any:
            own = jnp.minimum(rows, size - 1)
            x, notes = make(key if len(rows) == room else draws.fold_in(key, rows[0]), own)
            batch, spent = evaluator.at(ledger).inside(x, size - rows[0])
            return (*batch, notes), spent.ledger

        notes = jax.eval_shape(make, key, jnp.zeros(1, np.int32))[1]
        blank = jax.tree.map(lambda a: jnp.zeros((len(self._spare), *a.shape[1:]), a.dtype), notes)
        rows = *evaluator.unevaluated(self._spare), blank
        (x, *rest), ledger = blocks.filled(tried, size, room, rows, ledger)
        fitness, notes = jax.tree.map(lambda a: a[:room], rest)
        return Trials(x, fitness, notes, size), evaluator.at(ledger)

    def contest(
        self, key: Array, trials: Trials, evaluator: Evaluator, parents: Array | None = None
    ) -> Contest:
        """Compare each trial with its own member, or with the member at `parents`."""
        room = len(trials.fitness.cost)
        alive = lax.iota(np.int32, room) < trials.size
        old = self.fitness if parents is None else take(self.fitness, parents).kept(alive)
        if self._handler is None or not old.is_constrained:
            before, after = feasibility_order(old), feasibility_order(trials.fitness)
        else:
            both = self._order(key, concatenate(old, trials.fitness), evaluator)
            before, after = (jax.tree.map(lambda a, s=s: a[s : s + room], both) for s in (0, room))
        won, no_worse = after.beats(before) & alive, ~before.beats(after) & alive
        return materialised(
            Contest(won, no_worse, jnp.where(won, trials.fitness.gain_over(old), 0))
        )

    def replaced(
        self, trials: Trials, contest: Contest, evaluator: Evaluator, own: Any = None
    ) -> tuple["Members", Displaced]:
        """The members after each trial that is no worse has taken its own member's row.

        The second result is the parents that lost.

        Args:
            own: what each trial brings with it, such as `trials.notes`. By default the row keeps
                what its parent had.
        """
        own = self.own if own is None else choose(contest.no_worse, own, self.own)
        x, spare = blocks.swapped(self.x, trials.x, blocks.chosen(contest.no_worse, self.size))
        fitness = choose(contest.no_worse, trials.fitness, self.fitness)
        displaced = Displaced(spare, blocks.chosen(contest.won, self.size))
        return self._surviving(
            evaluator, x=x, fitness=fitness, _spare=spare[: len(self._spare)], own=own
        ), displaced

    def updated(
        self, rows: Array, batch: Population, evaluator: Evaluator, own: Any = None
    ) -> "Members":
        """An evaluated batch in place of the members at some distinct `rows`, better or not."""

        def put(old: Any, new: Any) -> Any:
            return jax.tree.map(lambda a, b: a.at[rows].set(b), old, new)

        x, fitness = put(Population(self.x, self.fitness), batch)
        own = self.own if own is None else put(self.own, own)
        return self._surviving(evaluator, x=x, fitness=fitness, own=own)

    def overwritten(
        self, start: Array, trials: Trials, which: Array, evaluator: Evaluator, own: Any = None
    ) -> "Members":
        """Some trials in place of the members from `start` on, going round at the end."""
        start, chosen = materialised(start % self.size), blocks.chosen(which, trials.size)

        def place_of(k: Array) -> Array:
            return jnp.where(start + k < self.size, start + k, start + k - self.size)

        changes = self._with_trials(place_of, trials, own, chosen)
        return self._surviving(evaluator, **changes, _spare=trials.x[: len(self._spare)])

    def _with_trials(
        self, place_of: Callable[[Array], Array], trials: Trials, own: Any, chosen: blocks.Chosen
    ) -> dict[str, Any]:
        if own is None and self.own is not None:
            raise InputError("these members have own, so give own for the trials that join them")
        rows = blocks.copied((self.x, self.fitness, self.own), place_of, (*trials[:2], own), chosen)
        return dict(zip(("x", "fitness", "own"), rows, strict=True))

    def joined(
        self, trials: Trials, which: Array, evaluator: Evaluator, own: Any = None
    ) -> "Members":
        """Some trials added to the members, as far as there is room."""
        chosen = blocks.chosen(which, trials.size)
        chosen = chosen._replace(total=jnp.minimum(chosen.total, len(self.x) - self.size))
        changes = self._with_trials(lambda k: self.size + k, trials, own, chosen)
        return self._surviving(evaluator, **changes, size=self.size + chosen.total)
