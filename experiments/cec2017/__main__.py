"""Test our jSO and L-SRTDE against their authors' submitted runs. Prints Markdown."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import evojax_opt as eo
from evojax_opt.analysis.protocols import ERROR_FLOOR
from evojax_opt.analysis.significance import ALPHA, holm
from evojax_opt.report.comparison import Comparison
from experiments.markdown import print_table

_ENTRANTS = {"jso": "jSO", "lsrtde": "L-SRTDE"}
_FUNCTIONS = [1, *range(3, 31)]
# Its authors' own program does not give the submitted values of these.
_LEFT_OUT = {"lsrtde": (29, 30)}


def comparable(errors: np.ndarray) -> np.ndarray:
    """Runs that end in the same local minimum must tie, however many digits were submitted."""
    return np.array([float(f"{error:.5e}") if error > ERROR_FLOOR else 0.0 for error in errors])


def _columns(found: Comparison, algorithm: str, submitted: np.ndarray) -> Iterator[list[str]]:
    pairs = {
        k: (comparable(found.result(f"cec2017/f{k}", algorithm, 30).error), comparable(theirs))
        for k, theirs in zip(_FUNCTIONS, submitted, strict=True)
    }
    tested = [k for k in pairs if k not in _LEFT_OUT.get(algorithm, ())]
    raw = [
        stats.mannwhitneyu(*pairs[k]).pvalue if np.ptp(np.hstack(pairs[k])) else 1 for k in tested
    ]
    corrected = dict(zip(tested, holm(np.array(raw, float)), strict=True))
    for k, both in pairs.items():
        p = f"{corrected[k]:.2g}" if k in corrected else "left out"
        marked = f"**{p}**" if corrected.get(k, 1) < ALPHA else p
        yield [*(f"{each.mean():.4g} ({each.std(ddof=1):.2g})" for each in both), marked]
    yield ["", "", f"{sum(p >= ALPHA for p in corrected.values())} of {len(tested)}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.cec2017", description=__doc__)
    parser.add_argument("store", type=Path, help="the --out folder of study.toml")
    parser.add_argument("submitted", type=Path, help="a NumPy archive; see the README")
    options = parser.parse_args()
    found, submitted = eo.load_study(options.store), np.load(options.submitted)
    sides = [_columns(found, a, submitted[f"cec2017/{name}/D30"]) for a, name in _ENTRANTS.items()]
    labels = [*(f"F{k}" for k in _FUNCTIONS), "Not told apart"]
    header = [text for a in _ENTRANTS for text in (f"`{a}`", "Submitted", "p")]
    print_table(["", *header], ([k, *a, *b] for k, a, b in zip(labels, *sides, strict=True)))


if __name__ == "__main__":
    main()
