"""CPU time of a first study of a whole suite, compiling included. Prints Markdown."""

import os
import statistics
import tempfile

from experiments.markdown import print_table
from experiments.speed.scripts import cpu_seconds

_SCRIPT = """
import sys, evojax_opt as eo
problems = {"name": sys.argv[1], "dim": 10}
eo.study({"problems": [problems], "algorithms": sys.argv[2], "runs": 2, "max_evals": 20_000})
"""
_ROUNDS = 3


def _seconds(cache: str, *arguments: str) -> float:
    return cpu_seconds(_SCRIPT, os.environ | {"EVOJAX_OPT_CACHE": cache}, *arguments)


def _round(suite: str, algorithm: str) -> list[float]:
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        one = _seconds(first, f"{suite}/f1", algorithm)
        return [one, *(_seconds(second, f"{suite}/*", algorithm) for _ in range(2))]


def _row(suite: str, algorithm: str) -> list[str]:
    rounds = [_round(suite, algorithm) for _ in range(_ROUNDS)]
    one, whole, again = map(statistics.median, zip(*rounds, strict=True))
    times = f"{one:.1f}", f"{whole:.1f}", f"{whole / one:.2f}", f"{again:.1f}"
    return [suite, f"`{algorithm}`", *times]


def main() -> None:
    cases = ("cec2022", "lshade"), ("cec2022", "cmaes"), ("cec2017", "lshade"), ("bbob", "lshade")
    header = ["suite", "algorithm", "F1 alone, s", "all, s", "ratio", "all again, s"]
    print_table(header, (_row(*case) for case in cases))


if __name__ == "__main__":
    main()
