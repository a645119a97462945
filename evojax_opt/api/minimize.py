"""`minimize`: one call, with SciPy's conventions."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import evojax_opt.errors as errors
from evojax_opt.api import conventions, opening
from evojax_opt.api.bounds import domain_of, vector_of
from evojax_opt.api.compiled import CompiledSearch, on_a_trace
from evojax_opt.api.scipys_calls import notifier, taking_scipys_calls
from evojax_opt.core.host import HostProblem
from evojax_opt.errors import InputError, brief
from evojax_opt.execution.progress import progress_bar
from evojax_opt.objective.door import DisagreementError, TracedForm, UntraceableError
from evojax_opt.search import earlier as earlier_points
from evojax_opt.search import unrolled
from evojax_opt.search import workers as processes
from evojax_opt.search.equalities import met_exactly, with_remark
from evojax_opt.search.ipopt import suitability
from evojax_opt.search.outcome import Ending
from evojax_opt.search.plain import PlainSearch
from evojax_opt.search.searches import Search, Task, keeping_the_best
from evojax_opt.search.termination import Watch

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


@taking_scipys_calls
@errors.suggests_keywords
def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    constraints: Any = (),
    x0: Any = None,
    integrality: Any = None,
    method: Any = "auto",
    max_evals: int | None = None,
    seed: Any = 0,
    *,
    args: Any = (),
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
    workers: Any = 1,
    target: float | None = None,
    equality_tolerance: float | None = None,
    compiled: bool | None = None,
    tol: float | None = None,
    max_seconds: float | None = None,
    progress: bool = False,
    jac: Any = None,
    evaluated: Any = None,
    noisy: bool | None = None,
) -> "OptimizeResult":
    """Find the global minimum of `fun(x, *args)` within bounds and under constraints.

    A function that returns a JAX array is compiled and differentiated. Any other is called once
    for each evaluation, on this thread. If it raises, or on Ctrl-C, the exception comes back as
    itself, with the best point so far as its `partial_result`.

    Args:
        fun: takes a point, of shape (D,) or in the form of the variables, and returns one number.
        bounds: a `(low, high)` for each variable, in which None is no bound; a
            `scipy.optimize.Bounds`; or a dict, or any pytree, of pairs, `Real`, `Integer` and
            `Choice`. Without it, the variables are those of `x0` and have no bounds.
        constraints: `NonlinearConstraint`, `LinearConstraint`, or dicts whose "ineq" means >= 0.
        x0: the first point to evaluate.
        integrality: which variables take whole values only.
        method: an algorithm, its name, or a mapping with `name` and its options.
        max_evals: the budget; by default 10,000 for each variable, and at least 20,000.
        seed: a number, a NumPy generator, or None for a fresh one.
        args: further arguments of `fun`.
        callback: called after each generation with `intermediate_result`, if that is the name of
            its argument, and else with the best x. It stops the run by returning a true value or by
            raising `StopIteration`.
        vectorized: the functions take S points at once, as an array of shape (D, S).
        workers: processes to evaluate in, -1 for one a core, or a function like `map`.
        target: stop once a feasible value is this low.
        equality_tolerance: how far an equality may be off. By default the search aims at 0, and
            the message says if it stayed more than 1e-8 of the constraint's scale away.
        compiled: False never traces the functions. True always does, and raises if that fails.
        tol: stop once the best value has stopped changing by more than this share of itself.
        max_seconds: stop after this time, compiling included.
        progress: show a bar, with the best value so far, on standard error.
        jac: the gradient of `fun`, with the same arguments; or True, if `fun` returns both.
        evaluated: earlier points and their values, as `(xs, fs)`. They are not paid for again.
        noisy: whether a point's values vary. By default one repeated evaluation finds out.

    Returns:
        SciPy's `OptimizeResult` with `x`, `fun`, `nfev`, `nit`, `success`, `status`, `message`,
        `violation` (summed, past the tolerance), `maxcv` and `constr_violation` (the largest, with
        no tolerance), `method` (what ran) and `compiled`; `njev` with a `jac`, and `fun_error` with
        noise.

    Examples:
        >>> found = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], method="de", max_evals=2000)
        >>> found.x.round(3), found.nfev, found.success
        (array([1.]), 2000, True)
    """
    if not callable(fun):
        raise InputError(f"fun must be a function, got {brief(fun)}")
    seed, limits = conventions.seed_of(seed), conventions.constraints_of(constraints)
    exact = equality_tolerance is None
    options = {"integrality": integrality} | (
        {} if exact else {"equality_tolerance": equality_tolerance}
    )
    space = HostProblem(domain_of(bounds, x0), inequalities=0, equalities=0, **options)
    x0 = None if x0 is None else vector_of(space, "x0", x0)
    # Every argument is checked before the first call, which may be dear.
    setup, notify = conventions.setup_of(space, method, x0, max_evals, target), notifier(callback)
    budget, workers = setup.stops.max_evals, processes.checked(workers)
    watch, progress = Watch(tol, max_seconds, budget), errors.true_or_false("progress", progress)
    compiled = None if compiled is None else errors.true_or_false("compiled", compiled)
    noisy = None if noisy is None else errors.true_or_false("noisy", noisy)
    if noisy and compiled:
        raise InputError("a noisy function cannot be compiled; use Problem(noisy=True) and solve")
    earlier = None if evaluated is None else earlier_points.checked(evaluated, space, most_parts=3)
    parallel = callable(workers) or workers != 1
    if errors.true_or_false("vectorized", vectorized) and parallel:
        warnings.warn("with workers, the functions get one point at a time", stacklevel=4)
    calls = opening.calls_of(space, fun, jac, args, limits, vectorized and not parallel)
    with keeping_the_best(lambda _: None):
        task = opening.opened(space, calls, x0, earlier, seed)
    task = dataclasses.replace(
        task,
        target=target,
        notify=notify,
        watch=watch,
        noisy=noisy,
        has_start=x0 is not None or task.evaluated is not None,
        aims_at_zero=exact and task.layout.counts[1] > 0,
    )

    def finished(search: Search) -> "OptimizeResult":
        with keeping_the_best(search.result), progress_bar(progress, 1, watch.describe) as report:
            watch.report = report if progress else None
            search.start_from_the_best()
            ending = _searched(search, setup.algorithm, seed, search.evals_to_search_with(budget))
            search.confirm()
            return with_remark(search, search.result(ending))

    def on_the_trace(form: TracedForm) -> "OptimizeResult":
        search = CompiledSearch(task, form)
        if compiled or not unrolled.is_too_long(search.size, setup.algorithm, budget):
            return finished(search)
        warnings.warn(unrolled.advice(search.size), stacklevel=6)
        return finished(unrolled.UnrolledSearch(search, seed, budget))

    def by_calls(task: Task) -> "OptimizeResult":
        with keeping_the_best(lambda _: None):
            task, spent = opening.for_plain_calls(task, budget)
        with processes.mapping(task.functions.joined_at, workers) as mapper:
            return finished(PlainSearch(task, mapper, spent, seed, budget))

    may_trace = compiled is None and not noisy
    may_compile = task.functions.answer_in_jax[0] and not parallel and task.derivatives is None
    if compiled or (may_trace and may_compile):
        try:
            return on_a_trace(task, on_the_trace)
        except UntraceableError as obstacle:
            refusal = f"the functions cannot be compiled: {obstacle}"
        if compiled:
            raise InputError(refusal)
        advice = "They are called plainly; with compiled=False they are not traced first"
        warnings.warn(f"{refusal}. {advice}", stacklevel=4)
        may_trace = bool(limits)
    if may_trace and not calls.functions.vectorized and any(task.functions.answer_in_jax):
        with keeping_the_best(lambda _: None):
            jitted = opening.with_jit(task, calls)
        with contextlib.suppress(DisagreementError):
            return by_calls(jitted)
    return by_calls(task)


def _searched(search: Search, algorithm: Any, seed: int, until: int) -> Ending:
    task = search.task

    def by_the_algorithm(until: int) -> Ending:
        if task.aims_at_zero:
            return met_exactly(search, algorithm, seed, until)
        return search.run(algorithm, seed, until)

    is_exact, constraints = search.compiled or task.derivatives is not None, sum(task.layout.counts)
    if search.is_noisy or not suitability.is_wanted(
        task.space, algorithm, constraints, is_exact=is_exact
    ):
        return by_the_algorithm(until)
    from evojax_opt.search.ipopt import stage

    return stage.searched(search, seed, until, by_the_algorithm)
