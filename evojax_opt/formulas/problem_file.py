"""The TOML file of `evojax-opt solve`. Files of version 1 must open in every later release."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import evojax_opt.errors as errors
from evojax_opt.errors import InputError, brief, within
from evojax_opt.files import toml_tables
from evojax_opt.files.archives import plain_stem
from evojax_opt.files.source import Source
from evojax_opt.files.text import read_text
from evojax_opt.files.toml_tables import TomlError, parse_toml, respelt, standard_key
from evojax_opt.formulas.model import Model, build_model
from evojax_opt.formulas.tokens import DASHES, MAX_NAME_LENGTH, as_name
from evojax_opt.formulas.variable_table import Category, Range, read_variable

VERSION = 1
LIMIT_MIB = 1
MAX_ENTRIES = 2_000
TOLERANCES = ("equality_tolerance", "inequality_tolerance")
_LEAST_COUNTS = {"max_evals": 1, "runs": 1, "seed": 0}
COUNTS = tuple(_LEAST_COUNTS)
_GOALS = ("minimize", "maximize")
_KEYS = (
    *(*_GOALS, "variables", "constraints", "definitions"),
    *("algorithm", *COUNTS, *TOLERANCES, "version"),
)
_SYNONYMS = {"minimise": "minimize", "maximise": "maximize"}
_DEEPEST_OPTION = 16
_PASTED = str.maketrans(
    {
        **dict.fromkeys(DASHES, "-"),
        **dict.fromkeys("“”„", '"'),
        **dict.fromkeys("\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}", "'"),
    }
)


class ProblemFile(NamedTuple):
    """`algorithm` holds the options given, and `name` if one is. `counts` are those given."""

    model: Model
    algorithm: dict[str, Any]
    counts: dict[str, int]


def read_problem_file(path: Path, **tolerances: float) -> ProblemFile:
    """Tolerances given here replace the file's."""
    text = read_text(path, limit_mib=LIMIT_MIB)
    with within(path):
        return parse_problem_file(text, plain_stem(path), **tolerances)


def parse_problem_file(text: str, name: str = "problem", **tolerances: float) -> ProblemFile:
    top = respelt(_toml(text), synonyms=_SYNONYMS)
    toml_tables.check_version(top, VERSION)
    if "objective" in top:
        raise InputError('give the objective as minimize = "..." or maximize = "..."')
    toml_tables.check_keys(top, _KEYS)
    goals = [goal for goal in _GOALS if goal in top]
    if len(goals) != 1:
        raise InputError('give one of minimize = "..." and maximize = "...", above the first table')
    variables = [_variable(*entry) for entry in _named("variables", top).items()]
    if not variables:
        raise InputError("give a [variables] table, with a line such as x = [0, 10] for each")
    constants = sum(len(v.constants) for v in variables if isinstance(v, Category))
    if constants > MAX_ENTRIES:
        raise InputError(f"options have {constants:,} constants, over the limit of {MAX_ENTRIES:,}")
    definitions = {
        key: _quantity(f"definition {key}", given)
        for key, given in _named("definitions", top).items()
    }
    for variable in variables:
        if variable.name in definitions:
            raise InputError(f"{variable.name} is both a variable and a definition")
    stated = {key: errors.real_number(key, top[key], 0) for key in TOLERANCES if key in top}
    model = build_model(
        variables,
        definitions,
        _formula(goals[0], top[goals[0]]),
        _constraints(top.get("constraints", [])),
        maximize=goals[0] == "maximize",
        name=name,
        **{**stated, **tolerances},
    )
    for unused in model.unused:
        _refuse_stray(unused, "definitions" if unused in definitions else "variables")
    counts = {
        key: errors.whole_number(key, top[key], least, 2**63 - 1)
        for key, least in _LEAST_COUNTS.items()
        if key in top
    }
    algorithm = top.get("algorithm", {})
    options = _options(algorithm if isinstance(algorithm, dict) else {"name": algorithm})
    if not isinstance(options.get("name", ""), str):
        raise InputError(f"algorithm must be one name, got {brief(options['name'])}")
    return ProblemFile(model, options, counts)


def _toml(text: str) -> dict[str, Any]:
    with contextlib.suppress(TomlError):
        return parse_toml(text)
    # A word processor's dashes and quotes, as in bounds that were pasted from a paper.
    return parse_toml(text.translate(_PASTED))


def _refuse_stray(key: str, table: str) -> None:
    """In TOML, a setting that is added at the end of a file falls into the last table."""
    if standard_key(key, _SYNONYMS) in _KEYS:
        raise InputError(f"{brief(key)} stands in [{table}]; move it above the first table")


def _entries(kind: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{kind} must be a table, headed [{kind}]; got {brief(table)}")
    if len(table) > MAX_ENTRIES:
        raise InputError(f"there are {len(table):,} {kind}, over the limit of {MAX_ENTRIES:,}")
    return table


def _named(kind: str, top: Mapping[str, Any]) -> dict[str, Any]:
    named = {}
    for given, value in _entries(kind, top.get(kind, {})).items():
        if (name := as_name(given.strip())) is None:
            _refuse_stray(given, kind)
            raise InputError(
                f"{brief(given)} in [{kind}] cannot be a name; use a letter, then letters, "
                f"digits and _, up to {MAX_NAME_LENGTH} in all"
            )
        if name in named:
            raise InputError(f"{name} is given twice in [{kind}]")
        named[name] = value
    return named


def _formula(label: str, given: Any) -> Source:
    if not isinstance(given, str):
        raise InputError(f"{label} must be a formula in quotes, got {brief(given)}")
    return Source(label, given)


def _quantity(label: str, given: Any) -> float | Source:
    if isinstance(given, list | dict):
        _refuse_stray(label.removeprefix("definition "), "definitions")
    return Source(label, given) if isinstance(given, str) else errors.real_number(label, given)


def _variable(name: str, given: Any) -> Range | Category:
    # A list of two constraints would pass for bounds.
    if standard_key(name) == "constraints":
        _refuse_stray(name, "variables")
    try:
        with within(f"variable {name}"):
            return read_variable(name, given)
    except InputError:
        _refuse_stray(name, "variables")
        raise


def _constraints(given: Any) -> dict[str, Source]:
    """A table names its constraints, and a list numbers them."""
    if not isinstance(given, dict):
        listed = given if isinstance(given, list) else [given]
        given = {str(number): formula for number, formula in enumerate(listed, 1)}
    sources = {}
    for name, formula in _entries("constraints", given).items():
        if not isinstance(formula, str) or not re.search("[<>=≤≥]", formula):
            _refuse_stray(name, "constraints")
        sources[name] = _formula(f"constraint {name if name.isdigit() else brief(name)}", formula)
    return sources


def _options(table: Mapping[str, Any], depth: int = 0) -> dict[str, Any]:
    if depth > _DEEPEST_OPTION:
        raise InputError(f"the algorithm's options are nested more than {_DEEPEST_OPTION} deep")
    options: dict[str, Any] = {}
    for key, value in respelt(table).items():
        if depth == 0 and key != "constraints":
            _refuse_stray(key, "algorithm")
        if isinstance(value, str) and ":" in value:
            # Opening a file that someone sent must never run code.
            raise InputError(f"a file cannot import {brief(value)}; use --algorithm or --set")
        options[key] = _options(value, depth + 1) if isinstance(value, dict) else value
    return toml_tables.with_dotted_keys(options)
