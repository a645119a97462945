"""Where the `evojax-opt` command starts. It imports the rest only once it is ready for Ctrl-C."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import NoReturn


def main(arguments: "Sequence[str]") -> int:
    """Run a command and return its exit status."""
    from evojax_opt.cli.commands import dispatch

    return dispatch(arguments)


def entry_point() -> "NoReturn":
    try:
        from evojax_opt.cli import exits

        with exits.quietly():
            status = _run()
    except KeyboardInterrupt:
        # It came before `quietly` took over.
        status = 130
    sys.exit(status)


def _run() -> int:
    import os
    import warnings

    from evojax_opt.cli.commands import dispatch

    warnings.showwarning = _show_warning
    # Users' own problems and algorithms are usually in the folder they work in.
    sys.path.append(os.getcwd())
    status = dispatch(sys.argv[1:])
    sys.stdout.flush()
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"evojax-opt: warning: {message}", file=sys.stderr)
