"""Tables 7 to 15 of Fuertes and Tigreros (2015), from the store of a study. Prints Markdown."""

import argparse
import csv
from collections.abc import Callable
from pathlib import Path

import numpy as np

import evojax_opt as eo
from evojax_opt.statistics.comparison import Cell
from evojax_suites.classic import FUNCTIONS
from experiments.markdown import print_table

_ZERO = 1e-8
_FIGURES: dict[str, tuple[str, Callable[[eo.Result], float]]] = {
    "best": ("Best", lambda result: float(np.min(result.f))),
    "mean": ("Mean", lambda result: float(np.mean(result.f))),
    "mean_evals": ("Mean evaluations", lambda result: float(np.mean(result.evals))),
}


def published() -> dict[tuple[int, int, str], dict[str, str]]:
    """The thesis's figures, by dimension, function and algorithm."""
    with (Path(__file__).parent / "published.csv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file)
        return {(int(row["dim"]), int(row["function"]), row["algorithm"]): row for row in rows}


def _shown(value: float) -> str:
    text = "0" if abs(value) <= _ZERO else f"{float(f'{value:.3g}'):.4g}"
    return text.replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


def _entry(cell: Cell, figure: str, printed: dict[str, str] | None) -> str:
    ours = _shown(_FIGURES[figure][1](cell.result))
    return f"{ours} ({_shown(float(printed[figure]))})" if printed else ours


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.fuertes.tables", None, __doc__)
    parser.add_argument("store", type=Path, help="the --out folder of a study")
    cells, thesis = eo.load_study(parser.parse_args().store).cells, published()
    by_place = {(c.dim, c.settings["problem"]["name"], c.algorithm): c for c in cells}
    for dim in sorted({cell.dim for cell in cells}):
        labels = list(dict.fromkeys(cell.algorithm for cell in cells if cell.dim == dim))
        columns = [(figure, label) for figure in _FIGURES for label in labels]
        rows = []
        for number, function in enumerate(FUNCTIONS, 1):
            row = [f"f{number} {function.name}"]
            for figure, label in columns:
                cell = by_place.get((dim, f"classic/{function.name}", label))
                row.append(_entry(cell, figure, thesis.get((dim, number, label))) if cell else "")
            rows.append(row)
        header = [f"{_FIGURES[figure][0]}, `{label}`" for figure, label in columns]
        print_table([f"D = {dim}", *header], rows)


if __name__ == "__main__":
    main()
