"""How several processes come to write one store."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from evojax_opt.errors import InputError
from evojax_opt.execution.cluster import ALONE, Seat, Team, joined
from evojax_opt.files.records import digest
from evojax_opt.files.text import write_atomically
from evojax_opt.storage.store import Store

_ROLL_CALL_SECONDS = 120
_POLL_SECONDS = 0.2


@contextlib.contextmanager
def gathered(seat: Seat | None, out: Path | None) -> Iterator[Team]:
    """The processes that share this folder. Tasks of Slurm that share none work alone."""
    with contextlib.ExitStack() as stack:
        team = ALONE
        if seat is not None and out is not None:
            Store(out).create()
            with _roll_call(seat, out) as absent:
                if absent:
                    _without(absent, seat, out)
                else:
                    team = stack.enter_context(joined(seat))
        elif seat is not None and seat.slurm_step is None:
            raise InputError("several processes need --out, on a file system that they share")
        yield team


@contextlib.contextmanager
def _roll_call(seat: Seat, folder: Path) -> Iterator[list[int]]:
    """Yields the processes that left no mark in the folder: they are dead, or do not share it."""
    name = digest({"coordinator": seat.coordinator, "step": seat.slurm_step})
    marks = [folder / f".process-{name}-{rank}" for rank in range(seat.processes)]
    absent, began, told = list(range(seat.processes)), time.monotonic(), False
    try:
        while absent and (waited := time.monotonic() - began) < _ROLL_CALL_SECONDS:
            # Writing each time also makes a network file system list the folder afresh.
            write_atomically(marks[seat.process_id], "")
            absent = [rank for rank in absent if not marks[rank].exists()]
            if absent and waited > 10 and not told:
                print(f"waiting for {len(absent)} more process(es) in {folder}", file=sys.stderr)
                told = True
            time.sleep(_POLL_SECONDS if absent else 0)
        yield absent
    finally:
        marks[seat.process_id].unlink(missing_ok=True)


def _without(absent: list[int], seat: Seat, folder: Path) -> None:
    missing = (
        f"{len(absent)} of {seat.processes} processes (the first is {absent[0]}) did not come to "
        f"{folder} within {_ROLL_CALL_SECONDS} s"
    )
    if seat.slurm_step is None:
        raise InputError(f"{missing}; start them all, with one --out on a shared file system")
    warnings.warn(f"{missing}, so this one works alone; --processes 1 skips the wait", stacklevel=1)
