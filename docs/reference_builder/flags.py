"""The usage line and the flags of a command."""

import argparse

from docs.reference_builder.markdown import code, escaped, fenced, markdown_table


def synopsis(command: str, parser: argparse.ArgumentParser) -> str:
    # Not `format_help`, which follows the terminal's width and Python's version.
    actions = parser._actions
    usage = [
        _usage(action) if action.required else f"[{_usage(action)}]"
        for action in actions
        if action.required or not action.option_strings
    ]
    usage += ["[FLAGS]"] * any(action.option_strings for action in actions)
    return fenced("text", " ".join(["evojax-opt", command, *usage]))


def flag_table(parser: argparse.ArgumentParser) -> str:
    rows = [[f"`{_usage(action)}`", _help(action)] for action in parser._actions]
    return markdown_table(["Argument", "Meaning"], rows)


def _usage(action: argparse.Action) -> str:
    value = [] if action.nargs == 0 else [str(action.metavar or action.dest.upper())]
    return " ".join([*action.option_strings[-1:], *value])


def _help(action: argparse.Action) -> str:
    notes = [escaped((action.help or "").replace("%%", "%"))]
    if action.choices:
        notes.append(f"one of {code(', '.join(map(str, action.choices)))}")
    if action.default and "default" not in notes[0]:
        notes.append(f"default: {action.default}")
    if isinstance(action, argparse._AppendAction) and "repeat" not in notes[0]:
        notes.append("may be repeated")
    return "; ".join(filter(None, notes))
