"""Files that get their name only when they are whole, and never replace another by accident."""

import io
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from camlinkd.cli.stopping import held_signals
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
    """Enter it before the work, so that a bad name costs nothing.

    The content waits in memory until the work is done, so a process that is killed meanwhile leaves nothing behind.
    """
    check_writable(path, force=force)
    content = io.BytesIO()
    yield content
    with held_signals():
        draft, file = _open_draft(path, force)
        try:
            with file:
                write_at(file, 0, content.getvalue())
                os.fsync(file.fileno())
            _publish(draft, path, force)
        except OSError as error:
            raise StorageFailed(f"Cannot write {path}: {error.strerror or error}. Nothing of it was kept.") from None
        finally:
            draft.unlink(missing_ok=True)


class Growing:
    """A file that takes long to write, and its JSON account. They are never thrown away unless `discard` says so.

    Until `publish`, run.tiff is called run.partial.tiff, so that what a kill leaves is in plain view.
    """

    def __init__(self, path: Path, *, force: bool) -> None:
        self._paths, self._force = (path, account_of(path)), force
        self.earlier: list[Path] = []
        """The partial files of this name that were there before."""
        for each in self._paths:
            check_writable(each, force=force)
        draft = path.with_stem(f"{path.stem}.partial")
        while os.path.lexists(draft) or os.path.lexists(account_of(draft)):
            self.earlier.append(draft)
            draft = path.with_stem(f"{path.stem}.partial-{len(self.earlier) + 1}")
        self._drafts: list[Path] = []
        self.files: list[BinaryIO] = []
        """The file and its account. They have no buffer, so what was written outlasts the process."""
        try:
            for each in (draft, account_of(draft)):
                self.files.append(each.open("xb", buffering=0))
                self._drafts.append(each)
        except OSError as error:
            self.discard()
            raise ConfigError(f"Cannot write {path}: {error.strerror}.") from None

    def publish(self) -> None:
        """Raises `OSError` or `ConfigError`, after which `kept_as` tells where the files are."""
        for file in self.files:
            os.fsync(file.fileno())
        self.close()
        for path in self._paths:
            _check(path, self._force)
        # The account first, so that whoever waits for the file finds both.
        for index in (1, 0):
            _publish(self._drafts[index], self._paths[index], self._force)
            self._drafts[index].unlink(missing_ok=True)
            self._drafts[index] = self._paths[index]

    @property
    def kept_as(self) -> str:
        return " and ".join(map(str, self._drafts))

    def discard(self) -> None:
        self.close()
        for draft in self._drafts:
            draft.unlink(missing_ok=True)

    def close(self) -> None:
        for file in self.files:
            file.close()


def account_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def write_at(file: BinaryIO, offset: int, data: bytes | memoryview) -> int:
    """Write all of it, which one call to a file with no buffer may not. Returns where it ends."""
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
    return offset + len(data)


def check_writable(path: Path, *, force: bool) -> None:
    draft, file = _open_draft(path, force)
    file.close()
    draft.unlink()


def _open_draft(path: Path, force: bool) -> tuple[Path, BinaryIO]:
    draft = path.parent / f".camlinkd-{secrets.token_hex(4)}.part"
    try:
        _check(path, force)
        return draft, draft.open("xb", buffering=0)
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
