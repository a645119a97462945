"""List the algorithms and groupings, with their options, and the problems."""

import argparse
import inspect
from collections.abc import Collection

from evojax_opt.cli.output import print_table
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import to_spec
from evojax_opt.core.component import Component
from evojax_opt.core.suites import installed_suites
from evojax_opt.decomposition.grouping import GROUPINGS, Probing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = ["algorithms", "groupings", "problems"]
    parser.add_argument("kind", nargs="?", choices=kinds, help="what to list (default: all)")


def execute(options: argparse.Namespace) -> int:
    gap = "\n" * (options.kind is None)
    if options.kind in (None, "algorithms"):
        print_table(
            ["algorithm", "about", "options"], map(_algorithm, ALGORITHMS.entries), labels=3
        )
        print(end=gap)
    if options.kind in (None, "groupings"):
        rows = (
            [name, _defaults(GROUPINGS.build(name), Probing.options)] for name in GROUPINGS.entries
        )
        print_table(["grouping", "options"], rows, labels=2)
        print(f"In a run, those that evaluate also take {' and '.join(Probing.options)}.{gap}")
    if options.kind in (None, "problems"):
        for prefix, suite in installed_suites().items():
            print(f"{prefix}: {suite.description}")
            aliases = {name: f" ({prefix}/{alias})" for alias, name in suite.aliases.items()}
            for name in suite.problems:
                print(f"  {prefix}/{name}{aliases.get(name, '')}")
    return 0


def _algorithm(name: str) -> list[str]:
    algorithm = ALGORITHMS.build(name)
    return [name, (inspect.getdoc(algorithm) or "").partition("\n")[0], _defaults(algorithm)]


def _defaults(component: Component, left_out: Collection[str] = ()) -> str:
    settings = component.settings.items()
    specs = {option: to_spec(value) for option, value in settings if option not in left_out}
    defaults = {
        key: spec["name"] if isinstance(spec, dict) else spec for key, spec in specs.items()
    }
    shown = (f"{key}={'auto' if value is None else value}" for key, value in defaults.items())
    return " ".join(shown)
