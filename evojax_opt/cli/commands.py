"""The table of commands, and the way from arguments to one of them."""

import argparse
import importlib
import io
import re
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

from evojax_opt.core.memory import explaining_exhaustion
from evojax_opt.core.version import __version__
from evojax_opt.errors import InputError, unknown

COMMANDS = {
    "run": "run_command",
    "solve": "solve_command",
    "study": "study_command",
    "tune": "tune_command",
    "report": "report_command",
    "export": "export_command",
    "ini": "ini_command",
    "landscape": "landscape_command",
    "decompose": "decompose_command",
    "list": "list_command",
    "check-device": "device_command",
}
_USAGE_ERROR = 2


def module_of(command: str) -> ModuleType:
    """Imported only when asked for, so `check-device` needs none of the reports' libraries."""
    return importlib.import_module(f"evojax_opt.cli.{COMMANDS[command]}")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        # By default -1e3 would be taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="evojax-opt", description="Evolutionary optimisation on JAX.")
    parser.add_argument("--version", action="version", version=f"evojax-opt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        module = module_of(name)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
    if not arguments:
        parser.print_help(sys.stderr)
    elif not arguments[0].startswith("-"):
        if arguments[0] not in COMMANDS:
            raise InputError(unknown("command", arguments[0], COMMANDS))
        flags = commands.choices[arguments[0]]._option_string_actions
        for argument in arguments[1:]:
            flag = argument.partition("=")[0]
            if flag.startswith("--") and flag != "--" and flag not in flags:
                raise InputError(unknown("flag", flag, flags))
    return parser.parse_args(arguments)


def _tolerate_any_text() -> None:
    """A result must not be lost to a Greek label that the terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def dispatch(arguments: Sequence[str]) -> int:
    _tolerate_any_text()
    try:
        options = _parse(arguments)
        with explaining_exhaustion():
            status: int = module_of(options.command).execute(options)
    except BrokenPipeError:
        raise
    except (InputError, OSError) as error:
        print(f"evojax-opt: error: {error}", file=sys.stderr)
        return _USAGE_ERROR
    return status
