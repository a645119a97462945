"""List the algorithms, with their options, and the problems."""

import argparse
import inspect

from evojax_opt.cli.output import print_table
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import to_spec
from evojax_opt.core.suites import installed_suites


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", choices=["algorithms", "problems"])


def execute(options: argparse.Namespace) -> int:
    if options.kind != "problems":
        print_table(
            ["algorithm", "about", "options"], map(_algorithm, ALGORITHMS.entries), labels=3
        )
    if options.kind is None:
        print()
    if options.kind != "algorithms":
        for prefix, suite in installed_suites().items():
            print(f"{prefix}: {suite.description}")
            aliases = {name: f" ({prefix}/{alias})" for alias, name in suite.aliases.items()}
            for name in suite.problems:
                print(f"  {prefix}/{name}{aliases.get(name, '')}")
    return 0


def _algorithm(name: str) -> list[str]:
    algorithm = ALGORITHMS.build(name)
    specs = {option: to_spec(value) for option, value in algorithm.settings.items()}
    defaults = {
        key: spec["name"] if isinstance(spec, dict) else spec for key, spec in specs.items()
    }
    about = (inspect.getdoc(algorithm) or "").partition("\n")[0]
    shown = (f"{key}={'auto' if value is None else value}" for key, value in defaults.items())
    return [name, about, " ".join(shown)]
