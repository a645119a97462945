"""A progress bar on standard error."""

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator

Report = Callable[[Hashable, float], None]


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

    def report(part: Hashable, amount: float) -> None:
        with lock:
            gained, amounts[part] = amount - amounts.get(part, 0), amount
        description = describe if isinstance(describe, str) else describe()
        bar.update(task, advance=gained, description=description)

    with bar:
        yield report
