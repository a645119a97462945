"""Decomposition methods against the true groups. Prints Markdown."""

import argparse
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.api.decompose import Decomposition
from experiments.markdown import print_table

_DIMS = (100, 500, 1000)
_WITH_THREE_CONSTRAINTS = (3, 6, 9, 12, 15, 18)
# From a separate float64 implementation of DG2: rho1, rho2, rho3, groups, separable variables.
_REFERENCE_DG2 = {
    4: "100 / 100 / 100 | 7 / 700",
    5: "99.99 / 100 / 100 | 7 / 700",
    6: "99.99 / 50.45 / 51.3 | 8 / 0",
    7: "100 / 100 / 100 | 7 / 700",
    8: "70.72 / 100 / 98.01 | 20 / 188",
    9: "100 / 100 / 100 | 20 / 0",
    10: "99.93 / 100 / 100 | 20 / 0",
    11: "99.95 / 100 / 100 | 20 / 0",
    13: "100 / 100 / 100 | 1 / 0",
    14: "99.98 / 100 / 100 | 1 / 0",
}


def _print_section(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"## {title}\n")
    print_table(header, rows)


def _shares(found: Decomposition, known: Any) -> str:
    return " / ".join(f"{round(100 * share, 2):g}" for share in found.accuracy(known)[:3])


def _verdict(found: Decomposition, known: Any) -> str:
    accuracy = found.accuracy(known)
    if accuracy.same_groups and accuracy.overall == 1:
        return f"exact, {found.evals:,}"
    return f"{_shares(found, known)}, {found.summary}"


def _sayed_row(label: str, problem: eo.Problem, known: Any) -> list[str]:
    """RDG3 has no limit on a group's size here, or it would cut the long chains on purpose."""
    methods = "dg2", "autodiff", {"name": "rdg3", "limit": problem.dim}
    verdicts = (_verdict(eo.decompose(problem, method), known) for method in methods)
    return [label, str(problem.dim), str(len(known.groups)), *verdicts]


def sayed_rows(constrained_dims: Collection[int]) -> Iterator[list[str]]:
    for dim in _DIMS:
        for objective, number in enumerate(_WITH_THREE_CONSTRAINTS, 1):
            name = f"sayed/f{number}"
            whole = suites.get(name, dim=dim)
            alone = eo.Problem(whole.objective, whole.lower, whole.upper)
            known = suites.known_groups(name, dim=dim, constraints=False)
            yield _sayed_row(f"objective {objective}", alone, known)
            if dim in constrained_dims:
                yield _sayed_row(f"F{number}", whole, suites.known_groups(name, dim=dim))


def cec2013_rows(data: str) -> Iterator[list[str]]:
    for number, reference in _REFERENCE_DG2.items():
        name = f"cec2013lsgo/f{number}"
        found = eo.decompose(suites.get(name, data=data))
        known = suites.known_groups(name, data=data)
        ours, true = found.interactions, known.interactions
        wrong = f"{np.sum(true & ~ours) // 2:,} / {np.sum(ours & ~true) // 2:,}"
        counts = f"{len(found.groups)} / {found.separable.size}"
        yield [f"f{number}", wrong, _shares(found, known), counts, reference]


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.aguilar.decomposition", description=__doc__
    )
    add, parts = parser.add_argument, ["sayed", "cec2013"]
    add("--parts", nargs="+", choices=parts, default=parts)
    add("--data", metavar="FOLDER", help="the official CEC2013 files, which that part needs")
    add("--full", action="store_true", help="the constrained problems at all three sizes")
    return parser.parse_args()


def main() -> None:
    options = _parse()
    if "sayed" in options.parts:
        header = ["problem", "D", "true groups", "dg2", "autodiff", "rdg3"]
        rows = sayed_rows(_DIMS if options.full else _DIMS[-1:])
        _print_section("Sayed's problems: outcome and evaluations", header, rows)
    if "cec2013" in options.parts and options.data is None:
        print("CEC2013 is left out: name the folder of its official files with --data.\n")
    elif "cec2013" in options.parts:
        columns = ["rho1 / rho2 / rho3", "groups / separable"]
        header = [
            "",
            "pairs missed / false",
            *columns,
            *(f"reference's {column}" for column in columns),
        ]
        _print_section("DG2 on CEC2013", header, cec2013_rows(options.data))


if __name__ == "__main__":
    main()
