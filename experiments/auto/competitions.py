"""Rank a study of `auto` among the runs that a competition's leaders submitted. Prints Markdown."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import evojax_opt as eo
from evojax_opt.analysis.scores import u_scores
from experiments.cec2017.__main__ import comparable
from experiments.markdown import print_table

_LEADERS_2017 = ["jSO", "EBOwithCMAR"]
_LEADERS_2022 = ["EA4eigN100-10", "NL-SHADE-LBC", "NL-SHADE-RSP-MID", "S-LSHADE-DP", "jSObinexpEig"]
# The dimension, the functions and the leaders.
_CONTESTS = {
    "cec2017": (30, [1, *range(3, 31)], _LEADERS_2017),
    "cec2022": (10, list(range(1, 13)), _LEADERS_2022),
}


def _summed(score: Callable[..., Any], errors: list[list[np.ndarray]]) -> np.ndarray:
    return np.asarray(np.sum([score(runs) for runs in errors], axis=0))


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.auto.competitions", None, __doc__)
    parser.add_argument("suite", choices=_CONTESTS)
    parser.add_argument("store", type=Path, help="the --out folder of the suite's study")
    parser.add_argument("submitted", type=Path, help="a NumPy archive; see the README")
    options = parser.parse_args()
    dim, functions, leaders = _CONTESTS[options.suite]
    found, submitted = eo.load_study(options.store), np.load(options.submitted)
    errors = []
    for row, number in enumerate(functions):
        ours = found.result(f"{options.suite}/f{number}", "auto", dim).error
        theirs = [submitted[f"{options.suite}/{name}/D{dim}"][row] for name in leaders]
        errors.append([comparable(runs) for runs in (ours, *theirs)])

    means = np.array([comparable(np.array([runs.mean() for runs in each])) for each in errors])
    rows = [[f"F{k}", *(f"{m:.4g}" for m in own)] for k, own in zip(functions, means, strict=True)]
    rows.append(["Mean rank", *(f"{r:.2f}" for r in stats.rankdata(means, axis=1).mean(axis=0))])
    if options.suite == "cec2022":
        rows.append(["U-score of final errors", *(f"{s:,.0f}" for s in _summed(u_scores, errors))])
    print_table(["Mean error", "`auto`", *leaders], rows)


if __name__ == "__main__":
    main()
