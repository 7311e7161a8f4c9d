"""Progress bars, and Ctrl-C at a moment when it does no harm."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

import typer

from camlinkd.cli import output
from camlinkd.cli.session import Exit

if TYPE_CHECKING:
    from camlinkd_client import Job
    from camlinkd_client.answers import JobReport

T = TypeVar("T")


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C, or a request to terminate, only sets the event. A second one interrupts."""
    asked = threading.Event()

    def hear(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    earlier = {number: signal.signal(number, hear) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float | None, str], None]]:
    """Yields a function of the fraction done, if that is known, and a remark. It shows on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda fraction, remark: None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    title_column, remark_column = (
        TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[remark]}")
    )
    columns = title_column, BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), remark_column
    bar = Progress(*columns, console=output.console(stderr=True), transient=True)
    bar.start()
    try:
        task = bar.add_task(output.inert(title), total=None, remark="")
        yield lambda fraction, remark: bar.update(
            task, total=None if fraction is None else 1, completed=fraction, remark=output.inert(remark)
        )
    finally:
        # The terminal may have closed, which must not undo the work.
        with suppress(OSError):
            bar.stop()


def finish(title: str, start: Callable[[], "Job[T]"]) -> T:
    """Start a job and wait for it. Ctrl-C cancels it, and waits until the camera is back in order."""
    from camlinkd_client import JobCancelled

    with deferred_interrupt() as interrupted, progress_bar(title) as show:
        job, cancelled = start(), False

        def follow(report: "JobReport") -> None:
            nonlocal cancelled
            show(report["progress"], report["doing"])
            if interrupted.is_set() and not cancelled:
                cancelled = True
                output.note("Cancelling. Another Ctrl-C leaves the service to finish that alone.")
                job.cancel()

        try:
            result = job.wait(follow)
        except JobCancelled as error:
            if not cancelled:
                raise
            output.note(error.detail)
            raise typer.Exit(Exit.INTERRUPTED) from None
    if cancelled:
        output.note("It was too late to cancel: the work is done.")
    return result
