"""What a live decoder shows in the terminal, and writes to its log."""

import csv
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from npa.machine.terminal import console
from npa.storage.files import csv_cell

Row = Mapping[str, Any]  # one of a stream's, with the `delay` that it really had

_RECENT = 40  # decisions, over which the quality is given


@contextmanager
def monitor(classes: Sequence[str], log: Path | None) -> Iterator[Callable[[Row], None]]:
    """Give a function that shows and logs a row. A terminal has bars, and any other output a line for each row."""
    screen = console()
    decided: deque[bool] = deque(maxlen=_RECENT)
    with ExitStack() as stack:
        file = stack.enter_context(log.open("w", newline="", encoding="utf-8")) if log else None
        live = stack.enter_context(Live(console=screen)) if screen.is_terminal else None

        def show(row: Row) -> None:
            if file:
                writer = csv.writer(file)
                writer.writerows([] if decided else [map(csv_cell, row)])
                writer.writerow(csv_cell(None if value != value else value) for value in row.values())
                file.flush()
            decided.append(not row["problem"])
            quality = row["problem"] or "good"
            status = f"signal: {quality}, {np.mean(decided):.0%} usable of late; delay {row['delay']:.2f} s"
            if live:
                live.update(Group(Text(f"{row['time']:.1f} s: {_decision(row)}"), _bars(row, classes), Text(status)))
            else:
                known = "".join(f", {name} {row[f'p_{name}']:.2f}" for name in classes if not row["problem"])
                screen.print(f"{row['time']:.2f} s: {_decision(row)}{known}; {status}")

        yield show


def _decision(row: Row) -> str:
    predicted = row["predicted"]
    return "no decision" if row["problem"] else predicted if isinstance(predicted, str) else f"{predicted:.4g}"


def _bars(row: Row, classes: Sequence[str]) -> Table:
    table = Table.grid(padding=(0, 1))
    for name in classes:
        probability = 0 if row["problem"] else row[f"p_{name}"]
        table.add_row(Text(name), ProgressBar(1, probability, width=40), "" if row["problem"] else f"{probability:.2f}")
    return table
