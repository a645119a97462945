"""A progress bar on standard error."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator

Report = Callable[[Hashable, float], None]
# Where standard error is a log and not a terminal, a plain line is written this often.
_LOG_SECONDS = 10


@contextlib.contextmanager
def progress_bar(
    shown: bool, total: float, describe: Callable[[], str] | str = "running"
) -> Iterator[Report]:
    """Yields `report(part, amount)`, which any thread calls to say how much of a part is done."""
    if not shown:
        yield lambda part, amount: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=300,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("compiling", total=total)
    amounts: dict[Hashable, float] = {}
    lock = threading.Lock()
    shown_at, done = time.monotonic(), 0.0
    # The pace is taken from the first report on, since the time before it went on compiling.
    first: tuple[float, float] | None = None

    def report(part: Hashable, amount: float) -> None:
        nonlocal done, shown_at, first
        now = time.monotonic()
        with lock:
            done += amount - amounts.get(part, 0)
            amounts[part] = amount
            began, done_then = first = first or (now, done)
            if console.is_terminal:
                due = now - shown_at >= 0.1
            else:
                due = now - max(shown_at, began) >= _LOG_SECONDS and done > done_then
            if not due:
                return
            shown_at = now
        description = describe if isinstance(describe, str) else describe()
        bar.update(task, completed=done, description=description)
        if not console.is_terminal:
            seconds = (now - began) * (total - done) / (done - done_then)
            left = datetime.timedelta(seconds=round(min(seconds, 1e12)))
            print(f"{description}, {done / total:.0%}, about {left} left", file=sys.stderr)

    with bar:
        yield report
