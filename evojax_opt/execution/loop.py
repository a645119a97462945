"""One run as pure functions: `start`, `advance` by some generations, and `outcome`."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.algorithm import ALGORITHMS, Algorithm, TakesTurns
from evojax_opt.core.catalog import name_of
from evojax_opt.core.component import parts_of
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.external import External
from evojax_opt.core.ledger import Ledger
from evojax_opt.core.milestones import Milestones
from evojax_opt.core.problem import Problem, checked_start, for_search
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.core.stops import Status, Stops
from evojax_opt.errors import InputError, brief
from evojax_opt.execution import regions
from evojax_opt.execution.last import last_best
from evojax_opt.execution.regions import Region
from evojax_opt.execution.result import History, Last, Result
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose
from evojax_opt.kernels.precision import with_full_products
from evojax_opt.kernels.together import in_any_run
from evojax_opt.objective.tracing.snapshot import new_moment

HISTORY_SIZE = 101
# Shares of the budget at which snapshots fall. Squaring resolves the fast early progress. The last
# falls when the run ends: in float32, the share that is spent rounds to 1 before that.
SNAPSHOT_SHARES = np.append(np.linspace(0, 1, HISTORY_SIZE)[:-1] ** 2, np.inf)
# In place of the number of one member of an algorithm.
EVERY_MEMBER = -1
# An algorithm that asks for nothing this long would never spend its budget.
_MOST_IDLE_GENERATIONS = 10_000
_last_checked = 0


def last_checked() -> int:
    """The moment at which a setup was last made, and so a user's code may have changed."""
    return _last_checked


class Setup(NamedTuple):
    """Everything about a run but its key."""

    problem: SearchProblem
    algorithm: Algorithm
    stops: Stops
    x0: Any
    seeds: Any = None

    @classmethod
    def checked(
        cls,
        problem: Any,
        algorithm: Any,
        *,
        x64: bool,
        x0: Any = None,
        traced: bool = True,
        **limits: Any,
    ) -> "Setup":
        """Only a setup whose problem is `traced` can run."""
        if not isinstance(problem, Problem | SearchProblem):
            raise InputError(
                f"problem must be a Problem, got {brief(problem)}; make one with "
                "evojax_opt.Problem(objective, lower, upper) or evojax_suites.get(name)"
            )
        algorithm = ALGORITHMS.build(algorithm)
        algorithm.check_problem(problem)
        x0 = None if x0 is None else checked_start(problem, x0)
        stops = Stops.checked(**limits, x64=x64)
        if isinstance(algorithm, External):
            algorithm.check_run(x64=x64, x0=x0, **limits)
        problem = for_search(problem, x64) if traced else problem
        global _last_checked
        _last_checked = new_moment()
        return cls(problem, algorithm, stops, x0)

    def prepared(self) -> "Setup":
        return self._replace(problem=self.problem.prepared())

    def evaluator(self, words: Array, ledger: Ledger, region: Region | None = None) -> Evaluator:
        fractions = all(getattr(part, "keeps_fractions", True) for part in parts_of(self.algorithm))
        whole = Evaluator(
            self.problem, self.stops, self.x0, words[1], ledger, None, fractions, self.seeds
        )
        return whole if region is None else region.confining(whole)


class RunState(NamedTuple):
    words: Array  # of two keys: the algorithm's and the objective's noise
    search: Any  # the algorithm's own state
    ledger: Ledger
    status: Array
    idle: Array  # generations since the last evaluation
    history: History
    snapshots: Array  # how many are taken
    # In a batch: the account that the search goes on with, while `ledger` stops with the run.
    running: Ledger | None = None
    # Where a problem with open bounds is being searched.
    region: Region | None = None
    # In a brief run, which keeps no history: the member of the algorithm that goes next.
    member: Array | None = None
    # In a batch, where the search goes on after the run: the result of that name.
    last: Last | None = None

    @property
    def finished(self) -> Array:
        if self.member is not None:
            return self.status != Status.RUNNING
        return self.snapshots == HISTORY_SIZE


def key_words(key: Array) -> Array:
    """Those of a run's two keys: the algorithm's, and that of the objective's noise."""
    return jax.random.key_data(draws.split(key))


@with_full_products
def start(setup: Setup, key: Array, *, brief: bool = False) -> RunState:
    words = key_words(key)
    ledger = Ledger.empty(setup.problem)
    if setup.problem.optimum is not None:
        ledger = ledger._replace(milestones=Milestones.empty(setup.stops.checkpoints))
    key, region = _generation_key(words, 0), None
    if setup.problem.is_open:
        region, ledger = regions.first(draws.fold_in(key, 1), setup.evaluator(words, ledger))
    search, evaluator = setup.algorithm.init(key, setup.evaluator(words, ledger, region))
    ledger = evaluator.ledger
    status = setup.stops.status(ledger, setup.algorithm.converged(search))
    unset: Any = None
    state = RunState(words, search, ledger, status, jnp.int32(0), unset, unset, region=region)
    if brief:
        return state._replace(member=jnp.int32(0))
    blank = jnp.zeros(HISTORY_SIZE)
    history = History(blank.astype(int), blank, blank, blank, blank)
    return state._replace(history=history, snapshots=jnp.int32(0))


def member_count(setup: Setup) -> int:
    algorithm = setup.algorithm
    return algorithm.member_count(setup.problem) if isinstance(algorithm, TakesTurns) else 1


def advance_member(setup: Setup, state: RunState, generations: Any, member: int) -> RunState:
    """Go on with a brief run while it is this member's turn, and say whose it is then."""
    pause_at, algorithm = state.ledger.generation + generations, setup.algorithm

    def next_member(state: RunState) -> Array:
        if not isinstance(algorithm, TakesTurns):
            return jnp.int32(0)
        member = algorithm.next_member(state.search).astype(np.int32)
        return member if state.region is None else jnp.where(state.region.is_new, 0, member)

    def may_step(state: RunState) -> Array:
        goes_on = (state.status == Status.RUNNING) & (state.ledger.generation < pause_at)
        return goes_on if member == EVERY_MEMBER else goes_on & (next_member(state) == member)

    state = lax.while_loop(may_step, lambda state: one_generation(setup, state, member), state)
    return state._replace(member=next_member(state))


def advance(setup: Setup, state: RunState, generations: Any) -> RunState:
    """Go on for at most this many generations. Where the pauses fall changes nothing."""
    if state.running is not None:
        return _advance_in_a_batch(setup, state, state.running.generation + generations)
    pause_at = state.ledger.generation + generations
    shares = jnp.asarray(SNAPSHOT_SHARES)

    def may_step(state: RunState) -> Array:
        return (state.status == Status.RUNNING) & (state.ledger.generation < pause_at)

    def to_next_snapshot(state: RunState) -> RunState:
        share = shares[jnp.minimum(state.snapshots, HISTORY_SIZE - 1)]
        history, snapshots = state.history, state.snapshots
        state = lax.while_loop(
            lambda state: may_step(state) & (setup.stops.progress(state.ledger) < share),
            lambda state: one_generation(setup, state),
            state._replace(history=None, snapshots=None),  # type: ignore[arg-type]
        )
        return _snapshot(setup, state._replace(history=history, snapshots=snapshots))

    def has_work(state: RunState) -> Array:
        return ~state.finished & (may_step(state) | (state.status != Status.RUNNING))

    return lax.while_loop(has_work, to_next_snapshot, state)


def in_a_batch(setup: Setup, state: RunState) -> RunState:
    """A first state, for a run that may be mapped together with others."""
    return state._replace(running=state.ledger, last=_last(setup, state))


@with_full_products
def _last(setup: Setup, state: RunState) -> Last:
    key = _generation_key(state.words, state.ledger.generation + 1)
    return last_best(setup.algorithm, key, state.search, setup.evaluator(state.words, state.ledger))


def _advance_in_a_batch(setup: Setup, state: RunState, pause_at: Any) -> RunState:
    """A run that has ended keeps its results, but its search goes on until all have ended.

    So no generation masks the state, and what is the same in every run stays outside the batch.
    """

    def to_next_snapshot(state: RunState) -> RunState:
        share = jnp.asarray(SNAPSHOT_SHARES)[jnp.minimum(state.snapshots, HISTORY_SIZE - 1)]

        def may_step(live: RunState) -> Array:
            due = (live.status != Status.RUNNING) | (setup.stops.progress(live.ledger) >= share)
            return ~in_any_run(~state.finished & (due | (live.ledger.generation >= pause_at)))

        live: Any = state._replace(ledger=state.running, running=None)  # type: ignore[arg-type]
        live = live._replace(history=None, snapshots=None, last=None)
        live = lax.while_loop(may_step, lambda live: one_generation(setup, live), live)
        live = _snapshot(setup, live._replace(history=state.history, snapshots=state.snapshots))
        live = live._replace(last=_last(setup, live))
        results = {
            name: choose(state.finished, getattr(state, name), getattr(live, name))
            for name in ("ledger", "status", "history", "snapshots", "last")
        }
        return live._replace(running=live.ledger, **results)  # type: ignore[no-any-return]

    def has_work(state: RunState) -> Array:
        has_ended = state.status != Status.RUNNING
        return in_any_run(~state.finished & (has_ended | (state.ledger.generation < pause_at)))

    return lax.while_loop(has_work, to_next_snapshot, state)


def _generation_key(words: Array, generation: Any) -> Array:
    return jax.random.fold_in(draws.from_words(words[0]), generation)


@with_full_products
def one_generation(setup: Setup, state: RunState, member: int = EVERY_MEMBER) -> RunState:
    """Only the first `member` holds the code that starts the search again in a new region."""
    algorithm, region = setup.algorithm, state.region
    ledger = state.ledger._replace(generation=state.ledger.generation + 1)
    key, search = _generation_key(state.words, ledger.generation), state.search
    evaluator = setup.evaluator(state.words, ledger, region)
    if region is not None and member <= 0:
        search, evaluator = _started_again(setup, draws.fold_in(key, 1), state, evaluator)
    if member != EVERY_MEMBER and isinstance(algorithm, TakesTurns):
        search, evaluator = algorithm.step_of(member, key, search, evaluator)
    else:
        search, evaluator = algorithm.step(key, search, evaluator)
    idle = jnp.where(evaluator.ledger.evals == ledger.evals, state.idle + 1, 0)
    converged = algorithm.converged(search) | (idle >= _MOST_IDLE_GENERATIONS)
    ledger = evaluator.ledger
    if region is not None:
        whole = setup.evaluator(state.words, ledger)
        region, ledger = regions.reviewed(region, algorithm.population(search), whole)
        converged &= ~region.is_new
    status = setup.stops.status(ledger, converged)
    return state._replace(search=search, ledger=ledger, status=status, idle=idle, region=region)


def _started_again(
    setup: Setup, key: Array, state: RunState, evaluator: Evaluator
) -> tuple[Any, Evaluator]:
    """The search, afresh if its region is new: a state may be in units of the box."""
    assert state.region is not None
    is_new, old = state.region.is_new, (state.search, evaluator.ledger)

    def afresh() -> Any:
        search, spent = setup.algorithm.init(key, evaluator)
        return choose(is_new, (search, spent.ledger), old)

    search, ledger = lax.cond(in_any_run(is_new), afresh, lambda: old)
    return search, evaluator.at(ledger)


def _snapshot(setup: Setup, state: RunState) -> RunState:
    """Fill every snapshot that has fallen due."""
    cost = setup.algorithm.population(state.search).fitness.cost
    finite = jnp.abs(cost) < jnp.finfo(cost.dtype).max
    mean = jnp.mean(cost, where=finite)
    best = state.ledger.best.values
    now = History(
        state.ledger.evals,
        best.f,
        best.violation,
        setup.problem.cost(mean),
        jnp.sqrt(jnp.mean((cost - mean) ** 2, where=finite)),
    )
    slots = jnp.arange(HISTORY_SIZE)
    passed = setup.stops.progress(state.ledger) >= jnp.asarray(SNAPSHOT_SHARES)
    due = passed | (state.status != Status.RUNNING)
    fresh = due & (slots >= state.snapshots)
    history = jax.tree.map(lambda new, old: jnp.where(fresh, new, old), now, state.history)
    return state._replace(history=history, snapshots=due.sum(dtype=np.int32))


def outcome(setup: Setup, state: RunState) -> Result:
    problem, ledger, best = setup.problem, state.ledger, state.ledger.best
    f, g, h, violation = best.values
    optimum = jnp.nan if problem.optimum is None else problem.optimum
    hits = checkpoints = None
    if (passed := ledger.milestones) is not None:
        hits = passed.hits.entries
        checkpoints = passed.at_checkpoints(setup.stops.checkpoints, ledger.least_error(problem))
    return Result(
        x=problem.typed(best.x),
        f=f,
        g=g,
        h=h,
        violation=violation,
        feasible=(violation == 0) & ~jnp.isnan(f),
        satisfied=(problem.violations(g, h) == 0).sum(),
        error=optimum - f if problem.maximize else f - optimum,
        evals=ledger.evals,
        uncharged_evals=ledger.uncharged,
        generations=ledger.generation,
        evals_to_best=best.evals,
        generation_of_best=best.generation,
        evals_to_target=ledger.evals_to_target,
        status=state.status,
        history=state.history,
        hits=hits,
        checkpoints=checkpoints,
        last=None if state.member is not None else state.last or _last(setup, state),
        problem=problem.name,
        algorithm=name_of(setup.algorithm),
        maximize=problem.maximize,
    )


def relabelled(result: Result, setup: Setup) -> Result:
    """The result under this setup's names, which a shared program does not know."""
    return dataclasses.replace(result, problem=setup.problem.name)
