"""Progress on standard error: a bar on a terminal, a line every tenth when piped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console


@contextmanager
def show_progress(title: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Show progress, and give the function to call whenever a point is finished."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    bar = bars.Progress(*columns, console=console, transient=True)
    task = bar.add_task(title, total=total, completed=done)

    def print_tenths() -> None:
        nonlocal done
        done += 1
        if 10 * done // total > 10 * (done - 1) // total:
            console.print(f"{title}: {done}/{total} points")

    if console.is_terminal:
        with bar:
            yield lambda: bar.advance(task)
    else:
        yield print_tenths
