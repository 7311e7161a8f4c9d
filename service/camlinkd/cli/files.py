"""Files that are written whole or not at all, and never over another by accident."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from camlinkd.errors import ConfigError, StorageFailed

T = TypeVar("T")

_LARGEST_INPUT = 4 << 20


def read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_INPUT + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    if not 0 < len(data) <= _LARGEST_INPUT:
        raise ConfigError(f"{path} is {'larger than the service takes' if data else 'empty'}. Is it the right file?")
    return data


def by_suffix(path: Path, kinds: Mapping[str, T]) -> T:
    if path.suffix.lower() not in kinds:
        raise ConfigError(f"The name {path} tells the format, so end it with one of {', '.join(kinds)}.")
    return kinds[path.suffix.lower()]


@contextmanager
def creating(path: Path, *, force: bool) -> Iterator[BinaryIO]:
    """Enter it before the work, so that a bad name costs nothing."""
    draft, file = _open_draft(path, force)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _publish(draft, path, force)
    except OSError as error:
        raise StorageFailed(f"Cannot write {path}: {error.strerror or error}. Nothing of it was kept.") from None
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path, *, force: bool) -> None:
    draft, file = _open_draft(path, force)
    file.close()
    draft.unlink()


def _open_draft(path: Path, force: bool) -> tuple[Path, BinaryIO]:
    draft = path.parent / f".camlinkd-{secrets.token_hex(4)}.part"
    try:
        _check(path, force)
        return draft, draft.open("xb")
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}.") from None


def _check(path: Path, force: bool) -> None:
    if path.exists() and not path.is_file():
        raise ConfigError(f"{path} is not a regular file. Give another name.")
    if path.exists() and not force:
        raise ConfigError(f"{path} exists. Give another name, or --force to replace it.")


def _publish(draft: Path, path: Path, force: bool) -> None:
    if not force:
        # A link fails if the name has been taken meanwhile. Not every file system has links.
        with suppress(OSError):
            path.hardlink_to(draft)
            return
    _check(path, force)
    draft.replace(path)
