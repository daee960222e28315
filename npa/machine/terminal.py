"""The console and the progress bar. Users' text is never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

Progress = Callable[[str, float], None]  # what is being done, and which share of it is finished


class Milestone(str):
    """A task that gets its own line in a log. Of the others, a log shows only the start."""


def console(stderr: bool = False) -> Console:
    screen = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False)
    if not screen.is_terminal:
        screen.width = 200
    return screen


@contextmanager
def progress_display(wanted: bool = True) -> Iterator[Progress]:
    """Show one bar on a terminal; in a log file or a notebook, a line per task."""
    if not wanted:
        yield silent
        return
    screen = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Bar(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("", total=1.0)
        seen = set()

        def update(description: str, share: float) -> None:
            bar.update(task, description=description, completed=share)
            begins = share == 0 or isinstance(description, Milestone)
            if not screen.is_terminal and begins and description not in seen:
                seen.add(description)
                screen.print(description)

        yield update


def silent(task: str, share: float) -> None:
    pass
