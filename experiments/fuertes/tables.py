"""Tables 7 to 15 of Fuertes and Tigreros (2015), from the store of a study. Prints Markdown."""

import argparse
import csv
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import evojax_opt as eo
from evojax_suites.classic import FUNCTIONS
from experiments.markdown import print_table

_ZERO = 1e-8
_NUMBERS = {f"classic/{function.name}": number for number, function in enumerate(FUNCTIONS, 1)}
# For its noisy function, the thesis gives the best draw.
_FIGURES: dict[str, Callable[[eo.Result], float]] = {
    "best": lambda result: float(np.min(result.f)),
    "mean": lambda result: float(np.mean(result.f)),
    "deviation": lambda result: float(np.std(result.f)),
    # The thesis's program counts the evaluations until it finds its best point.
    "mean_evals": lambda result: float(np.mean(result.evals_to_best)),
}

# The results at one dimension, by algorithm and then by the function's number.
Results = dict[str, dict[int, eo.Result]]


def published() -> dict[tuple[int, int, str], dict[str, str]]:
    """The thesis's figures, by dimension, function and algorithm."""
    with (Path(__file__).parent / "published.csv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file)
        return {(int(row["dim"]), int(row["function"]), row["algorithm"]): row for row in rows}


def shown(value: float) -> str:
    text = "0" if abs(value) <= _ZERO else f"{float(f'{value:.3g}'):.4g}"
    return text.replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")


def _rows(results: Results, dim: int, figures: tuple[str, ...]) -> Iterator[list[str]]:
    thesis = published()
    for number, function in enumerate(FUNCTIONS, 1):
        row = [f"f{number} {function.name}"]
        for label, each in results.items():
            ours, printed = each.get(number), thesis.get((dim, number, label))
            row.append(
                " / ".join(shown(_FIGURES[name](ours.with_best_draw())) for name in figures if ours)
            )
            row.append(" / ".join(shown(float(printed[name])) for name in figures if printed))
        yield row


def _leads(results: Results) -> Iterator[list[str]]:
    """On how many functions each algorithm has the lowest figure, as shown. Ties count for all."""
    common = set.intersection(*map(set, results.values()))
    for name, figure in _FIGURES.items():
        table = np.array([[float(shown(figure(e[n]))) for n in common] for e in results.values()])
        yield [name, *map(str, np.sum(table == table.min(axis=0), axis=1))]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.fuertes.tables", None, __doc__)
    parser.add_argument("store", type=Path, help="the --out folder of a study")
    cells = eo.load_study(parser.parse_args().store).cells
    for dim in sorted({cell.dim for cell in cells}):
        results: Results = {}
        for cell in (cell for cell in cells if cell.dim == dim):
            number = _NUMBERS[cell.settings["problem"]["name"]]
            results.setdefault(cell.algorithm, {})[number] = cell.result
        header = [title for label in results for title in (f"`{label}`", "Thesis")]
        print_table([f"Best / mean, D = {dim}", *header], _rows(results, dim, ("best", "mean")))
        print_table([f"Evaluations, D = {dim}", *header], _rows(results, dim, ("mean_evals",)))
        print_table(["Functions with the lowest", *header[::2]], _leads(results))


if __name__ == "__main__":
    main()
