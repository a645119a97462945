"""A user's TOML file as tables: its syntax, the spelling of its keys, and its version."""

import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

import evojax_opt.errors as errors
from evojax_opt.errors import InputError, brief
from evojax_opt.files.toml_advice import describe_error
from evojax_opt.typed_numbers import typed_float

# tomllib's time and memory grow with the square of the number of parts in a dotted key.
_ENDLESS_KEY = re.compile(
    r"""(?:^|[\[{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){200}""",
    re.MULTILINE,
)


class TomlError(InputError):
    """The text is not TOML."""


def parse_toml(text: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n")
    if _ENDLESS_KEY.search(text):
        raise TomlError("not valid TOML: a key has too many dots")
    # A mistake on the last line then has a line and a column, as any other has.
    text += "\n"
    try:
        return tomllib.loads(text, parse_float=typed_float)
    except RecursionError as error:
        raise TomlError("not valid TOML: its lists or tables are nested too deeply") from error
    except tomllib.TOMLDecodeError as error:
        raise TomlError(f"not valid TOML, {describe_error(text, error)}") from error
    except ValueError as error:
        raise TomlError("not valid TOML: a number has too many digits") from error


def standard_key(given: Any, synonyms: Mapping[str, str] | None = None) -> str:
    """`Max-Evals` as `max_evals`."""
    key = str(given).strip().lower().replace("-", "_")
    return synonyms.get(key, key) if synonyms else key


def respelt(
    table: Mapping[Any, Any],
    *,
    only: Collection[str] | None = None,
    synonyms: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The table with standard keys. With `only`, any other key stays as it was typed."""
    standard = {}
    for given, value in table.items():
        key = standard_key(given, synonyms)
        if only is not None and key not in only:
            key = str(given)
        if key in standard:
            raise InputError(f"{brief(key)} is given twice")
        standard[key] = value
    return standard


def check_version(table: Mapping[str, Any], latest: int) -> None:
    """Call it before `check_keys`, since a later version may have more keys."""
    version = errors.whole_number("version", table.get("version", latest))
    if version > latest:
        raise InputError(f"this is a version {version} file; upgrade evojax-opt to read it")


def check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(errors.unknown("key", key, known))


def with_dotted_keys(options: Mapping[str, Any]) -> dict[str, Any]:
    """A table without a name changes options of the default part: `selection.size = 3`."""
    flat = {}
    for key, value in options.items():
        if isinstance(value, Mapping) and "name" not in value:
            flat.update({f"{key}.{inner}": item for inner, item in value.items()})
        else:
            flat[key] = value
    return flat
