"""`minimize`, IPOPT and SLSQP on a sample of CUTEst from the sif2jax package. Prints Markdown."""

import argparse
import hashlib
import json
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import ipyopt
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy import optimize

import evojax_opt as eo
from evojax_opt.core.problem import for_search
from evojax_opt.files.text import write_atomically
from evojax_opt.search.ipopt.traced_model import traced_model
from experiments.markdown import print_table

BUDGET, SMALL, LARGE = 200_000, 23, 13
# The sample has problems up to this size, and dense SLSQP tries those up to the second.
MOST_VARIABLES, MOST_FOR_SLSQP = 5010, 500
SECONDS, FEASIBLE, CLOSE = 45, 1e-6, 1e-4
HALVES = ("development", "unseen")


class Case(NamedTuple):
    """With g <= 0 and h = 0."""

    name: str
    f: Callable[[Any], Any]
    g: Callable[[Any], Any]
    h: Callable[[Any], Any]
    lower: np.ndarray
    upper: np.ndarray
    x0: np.ndarray

    @classmethod
    def of(cls, problem: Any) -> "Case":
        def limits(kind: int, x: Any) -> Any:
            parts = problem.constraint(x) if hasattr(problem, "constraint") else (None, None)
            return jnp.asarray(ravel_pytree(parts[kind])[0], float)

        x0, args = np.asarray(problem.y0, float), problem.args
        sides = getattr(problem, "bounds", None) or (-np.inf, np.inf)
        lower, upper = (np.broadcast_to(side, x0.shape).astype(float) for side in sides)
        return cls(
            problem.name,
            jax.jit(lambda x: problem.objective(x, args)),
            jax.jit(lambda x: -limits(1, x)),
            jax.jit(lambda x: limits(0, x)),
            lower,
            upper,
            np.clip(x0, lower, upper),
        )

    def value(self, x: np.ndarray) -> float:
        """Infinite unless the point is feasible."""
        excess = np.hstack([self.g(x), np.abs(self.h(x)), self.lower - x, x - self.upper])
        f = float(self.f(x))
        return f if excess.max() <= FEASIBLE and f == f else np.inf


def sample(half: str) -> list[Any]:
    """Problems with constraints or bounds, in the order of their names' hashes, dealt in turn."""
    import sif2jax

    kinds = (*sif2jax.constrained_minimisation_problems, *sif2jax.bounded_minimisation_problems)
    named = {hashlib.sha256(each.name.encode()).digest(): each for each in kinds}
    small: list[Any] = []
    large: list[Any] = []
    for _, problem in sorted(named.items()):
        if len(small) >= 2 * SMALL and len(large) >= 2 * LARGE:
            break
        if (size := problem.num_variables()) <= MOST_VARIABLES:
            (large if size > 200 else small).append(problem)
    first = HALVES.index(half)
    return small[first::2][:SMALL] + large[first::2][:LARGE]


def _auto(case: Case) -> np.ndarray:
    kinds = (case.g, -np.inf), (case.h, 0)
    limits = [optimize.NonlinearConstraint(c, low, 0) for c, low in kinds if len(c(case.x0))]
    bounds = optimize.Bounds(case.lower, case.upper)
    found = eo.minimize(case.f, bounds, limits, case.x0, max_evals=BUDGET, max_seconds=SECONDS)
    return np.asarray(found.x)


def _ipopt(case: Case) -> np.ndarray:
    """One descent with IPOPT's own defaults, on our sparse derivatives."""
    problem = eo.Problem(case.f, case.lower, case.upper, inequalities=case.g, equalities=case.h)
    counts, x0 = (len(case.g(case.x0)), len(case.h(case.x0))), case.x0
    model = traced_model(for_search(problem, True), counts, 2e-16, x0, 10**12, lambda evals: None)
    if model is None:
        return x0
    blank, deadline = np.zeros(1 + sum(counts)), time.monotonic() + SECONDS
    slopes = model.jacobian(model.beside(x0), blank)
    rows, cols = slopes.row[slopes.row > 0], slopes.col[slopes.row > 0]
    lower_half = [np.zeros(0, int)] * 2
    if model.has_hessian:
        matrix = model.hessian(model.beside(x0), blank + 1)
        lower_half = [each[matrix.row >= matrix.col] for each in (matrix.row, matrix.col)]

    def picked(matrix: Any, places: Any, out: np.ndarray) -> None:
        if len(out):
            out[:] = np.nan_to_num(matrix.tocsr()[tuple(places)])

    def hessian(x: np.ndarray, multipliers: np.ndarray, factor: float, out: np.ndarray) -> None:
        picked(model.hessian(x, np.append(factor, multipliers)), lower_half, out)

    gradient = jax.jit(jax.grad(case.f))
    solver = ipyopt.Problem(
        len(x0),
        *(np.clip(side, -1e19, 1e19) for side in (case.lower, case.upper)),
        sum(counts),
        np.repeat([-1e19, 0], counts),
        blank[1:],
        (rows - 1, cols),
        tuple(lower_half),
        lambda x: float(case.f(x)),
        lambda x, out: np.copyto(out, np.nan_to_num(gradient(x))),
        lambda x, out: np.copyto(out, np.append(case.g(x), case.h(x))),
        lambda x, out: picked(model.jacobian(x, blank), (rows, cols), out),
        hessian if model.has_hessian else None,
        intermediate_callback=lambda *_: time.monotonic() < deadline,
        ipopt_options={"print_level": 0, "sb": "yes", "constr_viol_tol": FEASIBLE},
    )
    return np.asarray(solver.solve(x0.copy())[0])


def _slsqp(case: Case) -> np.ndarray:
    if len(case.x0) > MOST_FOR_SLSQP:
        return case.x0
    deadline = time.monotonic() + SECONDS

    def watch(intermediate_result: Any) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    limits = [
        {"type": kind, "fun": jax.jit(c), "jac": jax.jit(jax.jacfwd(c))}
        for kind, c in (("ineq", lambda x: -case.g(x)), ("eq", case.h))
        if len(c(case.x0))
    ]
    gradient = jax.jit(jax.grad(case.f))
    found = optimize.minimize(
        case.f,
        case.x0,
        jac=lambda x: np.array(gradient(x)),
        method="SLSQP",
        bounds=optimize.Bounds(case.lower, case.upper),
        constraints=limits,
        callback=watch,
        options={"maxiter": 3000, "ftol": 1e-10},
    )
    return np.asarray(found.x)


SOLVERS = {"auto": _auto, "IPOPT": _ipopt, "SLSQP": _slsqp}


def _outcomes(problem: Any, out: Path) -> dict[str, list[float]]:
    """Each solver's value and seconds."""
    path = out / f"{problem.name}.json"
    known = json.loads(path.read_text("utf-8")) if path.exists() else {}
    for name in [name for name in SOLVERS if name not in known]:
        case, began = Case.of(problem), time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            known[name] = [case.value(SOLVERS[name](case)), time.perf_counter() - began]
        write_atomically(path, json.dumps(known))
    return known  # type: ignore[no-any-return]


def _rows(problems: list[Any], out: Path) -> Iterator[list[str]]:
    """A problem is solved by those that come close to the best feasible value of any."""
    totals = np.zeros(len(SOLVERS) + 2, int)
    for problem in problems:
        values, seconds = np.array([_outcomes(problem, out)[name] for name in SOLVERS]).T
        best = values.min()
        solved = (values < np.inf) & (values <= best + CLOSE * max(abs(best), 1))
        # Some have no minimum as the package has them, and a race to infinity says nothing.
        solved &= best > -1e20
        totals += [solved.any(), *solved, solved[1:].any()]
        cells = ["infeasible" if value == np.inf else f"{value:.7g}" for value in values]
        cells = [f"**{c}**" if won else c for c, won in zip(cells, solved, strict=True)]
        yield [problem.name, str(problem.num_variables()), *cells, "", f"{seconds[0]:.0f}"]
    yield [f"Solved, of {totals[0]}", "", *map(str, totals[1:]), ""]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.auto.cutest", None, __doc__)
    parser.add_argument("half", choices=HALVES)
    parser.add_argument("--out", type=Path, default=Path("out/cutest"), help="for resuming")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    header = ["Problem", "Variables", *SOLVERS, "Either rival", "Our seconds"]
    print_table(header, _rows(sample(options.half), options.out))


if __name__ == "__main__":
    main()
