"""Why a cell failed, in one line."""

import os
import re
import sysconfig
import traceback
from pathlib import Path

from evojax_opt.errors import InputError


class WorkerError(RuntimeError):
    """A failure in another process, which has described it already."""


def describe(error: BaseException) -> str:
    """The error on one line, with the last place in the user's own code that it passed."""
    message = str(error).strip().partition("\n")[0][:500]
    # JAX gives what a callback raised as the text of its traceback, which ends with the cause.
    if message.endswith("Traceback (most recent call last):"):
        causes = re.findall(r"^  File .*\n(?:    .*\n)*(\S.*)", str(error), re.MULTILINE)
        message = f"a callback raised {causes[-1][:500]}" if causes else message
    if isinstance(error, InputError | WorkerError):
        return message
    libraries = (f"{os.sep}site-packages{os.sep}", f"{os.sep}evojax_opt{os.sep}", "contextlib")
    frames = [
        (frame.filename, str(frame.lineno)) for frame in traceback.extract_tb(error.__traceback__)
    ]
    # From a worker process, the traceback arrives as text.
    if type(error.__cause__).__name__ == "_RemoteTraceback":
        frames = re.findall(r'File "(.*)", line (\d+)', str(error.__cause__))
    own = [(file, line) for file, line in frames if not any(part in file for part in libraries)]
    own = [(file, line) for file, line in own if not file.startswith(sysconfig.get_path("stdlib"))]
    place = f" ({Path(own[-1][0]).name}, line {own[-1][1]})" if own else ""
    # A function that was sent to a worker by value has lost the name of its file.
    return f"{type(error).__name__}: {message}{place.replace('<dynamic-code>, ', '')}"
