"""The promises of `solve`, checked on a device."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt.diagnostics import workloads
from evojax_opt.execution.result import Result
from evojax_opt.execution.solve import solve

PROMISES = ("true f", "exact budget", "ignores runs", "repeats", "like a CPU")
# A sound device fails the comparison of distributions about once in this many tries.
_FALSE_ALARM = 1 / 10_000
_RUNS = 30
_BUDGETS = {"cheap": 5000, "expensive": 200}


class Findings(NamedTuple):
    true_f: bool
    exact_budget: bool
    ignores_runs: bool
    f: np.ndarray
    # Of every run's point.
    digest: str


def _solved(algorithm: str, objective: str, device: str, runs: int, seed: int = 0) -> Result:
    problem, budget = workloads.problem_of(objective), _BUDGETS[objective]
    return solve(problem, algorithm, max_evals=budget, runs=runs, seed=seed, device=device)


def findings(algorithm: str, objective: str, device: str, seed: int = 0) -> Callable[[], Findings]:
    result, few = (_solved(algorithm, objective, device, runs, seed) for runs in (_RUNS, 3))
    found = Findings(
        workloads.has_true_values(objective, result.x, result.f),
        bool((result.evals == _BUDGETS[objective]).all()),
        np.array_equal(result.x[:3], few.x),
        result.f,
        hashlib.sha256(result.x.tobytes()).hexdigest(),
    )
    return lambda: found


def verdicts(first: Findings, second: Findings, on_a_cpu: Findings) -> dict[str, bool]:
    """From two processes on the device, and one with another seed on a CPU."""
    chance = stats.mannwhitneyu(first.f.round(8), on_a_cpu.f.round(8)).pvalue
    holds = *first[:3], first.digest == second.digest, bool(chance > _FALSE_ALARM)
    return dict(zip(PROMISES, holds, strict=True))
