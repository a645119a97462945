"""Chapter 6 of Aguilar-Justo (2019): the VIIC family and DVIIC. Prints Markdown."""

import argparse
import functools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.analysis.significance import ALPHA
from experiments.markdown import print_table

_WITH_THREE_CONSTRAINTS = (3, 6, 9, 12, 15, 18)
_IMPROVED = ("viic-cvs", "viic-n1", "viic-n2", "viic-sa1", "viic-sa2")
_TIMED_EVALS, _TIMED_RUNS = 200_000, 5


class _Runs(NamedTuple):
    differences: np.ndarray
    links_cut: np.ndarray


def _as_in_the_thesis(name: str) -> dict[str, Any]:
    return {"name": name, **({"max_evals": 100_000} if name == "dviic" else {"tries": 20_000})}


@functools.cache
def _runs(method: str, number: int, dim: int, seeds: int) -> _Runs:
    name = f"sayed/f{number}"
    problem = suites.get(name, dim=dim, lower=0)
    known = suites.known_groups(name, dim=dim)
    differences, cuts = [], []
    for seed in range(seeds):
        found = eo.decompose(problem, _as_in_the_thesis(method), seed=seed)
        # No constraint here is ever negative and all gaps share a sign, so this is f + cvs's.
        differences.append(eo.group_difference(problem, found.groups, seed=seed).sum())
        cuts.append(np.sum(known.interactions & ~found.interactions) // 2)
    return _Runs(np.array(differences), np.array(cuts))


def _medians(dim: int, seeds: int) -> Iterator[list[str]]:
    for method in ("viic", *_IMPROVED, "dviic"):
        found = (_runs(method, number, dim, seeds) for number in _WITH_THREE_CONSTRAINTS)
        cells = (f"{np.median(d):.2g} ({np.sum(d == 0)}; {np.median(cut):g})" for d, cut in found)
        yield [f"`{method}`", *cells]


def _tally(first: str, second: str, numbers: Any, dim: int, seeds: int) -> list[str]:
    signs = []
    for number in numbers:
        ours, theirs = (_runs(each, number, dim, seeds).differences for each in (first, second))
        test = mannwhitneyu(ours, theirs)
        signs.append(np.sign(seeds**2 / 2 - test.statistic) if test.pvalue < ALPHA else 0)
    return [f"`{first}` against `{second}`", "-".join(str(signs.count(s)) for s in (1, 0, -1))]


def _tallies(dim: int, seeds: int) -> Iterator[list[str]]:
    for method in _IMPROVED:
        yield _tally(method, "viic", _WITH_THREE_CONSTRAINTS, dim, seeds)
    for rival in ("viic-n1", "viic-n2"):
        yield _tally("dviic", rival, range(1, 19), dim, seeds)


def _milliseconds(method: str, number: int, dim: int) -> str:
    problem = suites.get(f"sayed/f{number}", dim=dim, lower=0)
    times = []
    for seed in range(_TIMED_RUNS + 1):
        start = time.perf_counter()
        eo.decompose(problem, {"name": method, "max_evals": _TIMED_EVALS}, seed=seed)
        times.append(time.perf_counter() - start)
    # The first run compiles.
    return f"{1000 * np.mean(times[1:]):.0f}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.aguilar.chapter6", None, __doc__)
    parser.add_argument("--dim", type=int, choices=(100, 500, 1000), default=100)
    parser.add_argument("--runs", type=int, choices=range(1, 101), default=25, metavar="N")
    parser.add_argument("--times", action="store_true", help="Table 6.6, in place of the others")
    options = parser.parse_args()
    dim, columns = options.dim, [f"F{number}" for number in _WITH_THREE_CONSTRAINTS]
    if options.times:
        rows = (
            [f"`{method}`", *(_milliseconds(method, n, dim) for n in _WITH_THREE_CONSTRAINTS)]
            for method in ("dviic", "viic-n1", "viic-n2")
        )
        print_table([f"Milliseconds, D = {dim}", *columns], rows)
        return
    print_table([f"D = {dim}", *columns], _medians(dim, options.runs))
    print_table([f"D = {dim}", "Wins-ties-losses"], _tallies(dim, options.runs))


if __name__ == "__main__":
    main()
