"""The operating system's errors, in words that name the cure."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from camlinkd.errors import GrabberError


@contextmanager
def explaining_faults(source: Path | str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise GrabberError(
            f"The frame source {error.filename or source} does not exist. "
            "Create it (a FIFO with mkfifo), or correct the grabber's 'source'."
        ) from error
    except PermissionError as error:
        raise GrabberError(
            f"The frame source {error.filename or source} may not be read. "
            "Give the service's user permission to read it and to enter its folder."
        ) from error
    except OSError as error:
        raise GrabberError(
            f"The frame source {source} cannot be read: {error.strerror or error}. Check the grabber's 'source'."
        ) from error
