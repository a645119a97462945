"""Problems whose points are evaluated outside the compiled program, by Python or by a person."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from evojax_opt.core.component import register_attributes
from evojax_opt.core.problem import Problem
from evojax_opt.core.search_problem import LEAVES, STATIC, Evaluation, SearchProblem
from evojax_opt.core.space import Space
from evojax_opt.xla.primitives import Primitive, mlir

# Takes points, one a row, and returns a row of f, g and h for each; or None, to end the run.
# One point in an array of three axes asks for a row of its values and then their derivatives.
Answer = Callable[[np.ndarray], np.ndarray | None]

_answers: dict[int, Answer] = {}
_tickets = itertools.count()


def _new_ticket() -> np.int32:
    return np.int32(next(_tickets) % 2**31)


class HostProblem(SearchProblem):
    """It holds a ticket in place of functions, so one program serves all problems of a shape."""

    # Only the caller sees it: a program knows nothing of names.
    space: Space | None = None

    def __init__(
        self, lower: Any, upper: Any = None, *, inequalities: int, equalities: int, **options: Any
    ) -> None:
        like, constrained = (
            Problem(jnp.sum, lower, upper, **options),
            (inequalities > 0, equalities > 0),
        )
        super().__init__(like, Partial(_StandIn(inequalities, equalities)), None, constrained)
        self.counts, self.space = (inequalities, equalities), like.space
        self.ticket = _new_ticket()

    def with_counts(self, inequalities: int, equalities: int, has_slopes: bool) -> "HostProblem":
        """Another problem in the same variables. If it `has_slopes`, autodiff asks the host."""
        ticket, stand_in = _new_ticket(), Partial(_StandIn(inequalities, equalities))
        return self.replace(
            functions=Partial(_Sloped(inequalities, equalities), ticket)
            if has_slopes
            else stand_in,
            constrained=(inequalities > 0, equalities > 0),
            counts=(inequalities, equalities),
            ticket=ticket,
        )

    @contextlib.contextmanager
    def answered_by(self, answer: Answer) -> Iterator[None]:
        _answers[int(self.ticket)] = answer
        try:
            yield
        finally:
            del _answers[int(self.ticket)]

    def ask_host(self, points: Array, counted: Array) -> tuple[Evaluation, Array]:
        """The values of the counted points, and whether the host has ended the run."""
        inequalities = self.counts[0]
        values, halted = _asked(self.ticket, points, counted, 1 + sum(self.counts))
        g, h = values[:, 1 : 1 + inequalities], values[:, 1 + inequalities :]
        return Evaluation(values[:, 0], g, h, self.violations(g, h).sum(axis=1)), halted


register_attributes(HostProblem, leaves=[*LEAVES, "ticket"], static=[*STATIC, "counts"])


def _asked(ticket: Any, points: Array, counted: Array, width: int) -> tuple[Array, Array]:
    # The values come back as words: the callback's thread would round them to float32.
    blank = lax.bitcast_convert_type(jnp.zeros((len(points), width), points.dtype), np.uint32)
    words, halted = lax.cond(
        counted.any(),
        lambda: tuple(_ASK.bind(ticket, points, counted, blank)),
        lambda: (blank, np.False_),
    )
    return lax.bitcast_convert_type(words, points.dtype), halted


# JAX's own callbacks put every argument on a device, which takes longer than the call itself.
_ASK = Primitive("evojax_opt_ask_host")
_ASK.multiple_results = True


@_ASK.def_abstract_eval
def _reply_shapes(ticket: Any, points: Any, counted: Any, blank: Any) -> Any:
    return blank, counted.update(shape=())


_GOES_ON, _HALTED = np.asarray(False), np.asarray(True)


def serve(ticket: np.ndarray, points: np.ndarray, counted: np.ndarray, blank: np.ndarray) -> Any:
    """The one callback of every program, so that a program from disk can be given it again."""
    answer = _answers.get(int(ticket))
    values = None if answer is None else answer(points[counted])
    if values is None:
        return blank.copy(), _HALTED
    reply = np.zeros(blank.shape[:2], points.dtype)
    reply[counted] = values
    return reply.view(np.uint32).reshape(blank.shape), _GOES_ON


def _lowered(context: Any, *operands: Any) -> Any:
    shapes = context.avals_in, context.avals_out
    emitted = mlir.emit_python_callback(
        context, serve, None, operands, *shapes, has_side_effect=True
    )
    return emitted[0]


mlir.register_lowering(_ASK, _lowered, platform="cpu")


@dataclasses.dataclass(frozen=True)
class _StandIn:
    """Gives the rest of the library the right shapes, and refuses to be differentiated."""

    inequalities: int
    equalities: int

    def __call__(self, x: Array, *key: Array) -> list[Array]:
        return [_zero(x), jnp.zeros(self.inequalities), jnp.zeros(self.equalities)]


@dataclasses.dataclass(frozen=True)
class _Sloped:
    """A stand-in whose first derivatives, and the values that come with them, are the host's."""

    inequalities: int
    equalities: int

    def __call__(self, ticket: Array, x: Array, *key: Array) -> list[Array]:
        count = 1 + self.inequalities + self.equalities

        @jax.custom_jvp
        def joined(x: Array, ticket: Array) -> Array:
            return jnp.zeros(count)

        @joined.defjvp
        def _(primals: Any, tangents: Any) -> Any:
            x, ticket = primals
            [row], _ = _asked(ticket, x[None, None], jnp.ones(1, bool), count * (1 + len(x)))
            return row[:count], row[count:].reshape(count, -1) @ tangents[0]

        values = joined(x, ticket)
        return [values[0], values[1 : 1 + self.inequalities], values[1 + self.inequalities :]]


@jax.custom_jvp
def _zero(x: Array) -> Array:
    return jnp.zeros(())


@_zero.defjvp
def _refuse_derivatives(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError("its functions are plain Python")
