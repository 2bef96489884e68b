"""What the commands show. Results go to standard output, and notes and progress to standard error."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from tsnets.forecast.ranks.base import ALONE, Ranks

INTERRUPTED = 130
_UNLIMITED_WIDTH = 10_000  # A narrow terminal may wrap a table, but no digit is ever cut from it.


def printable(text: str) -> str:
    """Return users' text with control characters, and any that the terminal cannot encode, written as escapes."""
    shown = "".join(letter if letter.isprintable() or letter == "\xa0" else repr(letter)[1:-1] for letter in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str, *, err: bool = False) -> None:
    """Print a result, or with `err` a note."""
    click.echo("\n".join(map(printable, text.split("\n"))), file=sys.stderr if err else sys.stdout)


def note(text: str) -> None:
    """Print on standard error."""
    say(text, err=True)


def show_table(columns: Mapping[str, Iterable[str]], *, left: Sequence[str] = (), err: bool = False) -> None:
    """Print columns of text under their headings, aligned to the right unless named in `left`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in columns:
        table.add_column(heading, justify="left" if heading in left else "right")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(stderr=err, width=_UNLIMITED_WIDTH).print(table)


@contextmanager
def working(ranks: Ranks = ALONE) -> Iterator[Callable[[float, str], None]]:
    """Show a progress bar on a terminal, and yield its callback. Write no file inside: Ctrl-C exits at once."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, soft_wrap=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    task = bar.add_task("starting", total=None)

    def advance(fraction: float, stage: str) -> None:
        bar.update(task, total=1, completed=fraction, description=stage)

    with _exit_on_interrupt("\r\x1b[2K\x1b[?25h" if console.is_terminal else ""), _warnings_as_notes(ranks), bar:
        yield advance


@contextmanager
def _warnings_as_notes(ranks: Ranks) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(ranks.chained([str(warning.message) for warning in caught])):
        note(f"Warning: {text.rstrip('.')}.")


@contextmanager
def _exit_on_interrupt(restore_terminal: str) -> Iterator[None]:
    """End the process on Ctrl-C. A KeyboardInterrupt can be swallowed, or garbled, by an import or by the compiler."""

    def leave(*_: Any) -> None:
        os.write(2, f"{restore_terminal}Interrupted.\n".encode())
        os._exit(INTERRUPTED)

    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
