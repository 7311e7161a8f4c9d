"""Opening the database, and running work on it away from the event loop."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from camlinkd.errors import ConfigError, StorageFailed
from camlinkd.store import schema
from camlinkd.timeouts import Timeouts

T = TypeVar("T")

FILE_NAME = "camlinkd.sqlite"
_CURES = {
    sqlite3.SQLITE_BUSY: f"Close the other program that is writing to {FILE_NAME}",
    sqlite3.SQLITE_READONLY: "Let the service's user write to the data folder and its files, then restart the service",
}
_OTHER_CURE = "Check the free space and the health of the data folder's disk"


def timestamp(moment: datetime | None = None) -> str:
    """UTC in ISO 8601, which sorts as text."""
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


@contextmanager
def sole_service(folder: Path) -> Iterator[None]:
    """The system lets go of this lock when the process ends, however it ends."""
    lock = FileLock(_made(folder) / "camlinkd.lock", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ConfigError(
            f"Another camlinkd is using {folder}. Stop it, or set another data_dir under [server]."
        ) from None
    except OSError as error:
        raise _unusable(folder, error.strerror) from None
    try:
        yield
    finally:
        lock.release()


def connect(folder: Path, busy_seconds: float = Timeouts.database_busy) -> sqlite3.Connection:
    """Blocks. A file that is not fit to use is left exactly as it is."""
    path = _made(folder) / FILE_NAME
    try:
        if path.exists():
            _examine(path, busy_seconds)
        else:
            path.touch(0o600)
        connection = sqlite3.connect(path, busy_seconds, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise _unusable(folder, error) from None
    try:
        connection.row_factory = sqlite3.Row
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        _migrate(connection)
    except sqlite3.Error as error:
        connection.close()
        raise _unusable(folder, error) from None
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")


class Database:
    """One connection on one thread, so that work runs in the order in which it was asked for."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.trouble: str | None = None
        """Why the last write failed, until one succeeds."""
        self._connection = connection
        self._thread = ThreadPoolExecutor(1, "database")

    async def close(self) -> None:
        await self._run(self._connection.close)
        self._thread.shutdown(wait=False)

    async def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        return await self._run(lambda: work(self._connection))

    async def write(self, work: Callable[[sqlite3.Connection], T], *, through_power_cut: bool = True) -> T:
        """Done when this returns, whatever becomes of the process, or not done at all.

        To outlive a power cut as well it must wait for the disk, which a change of exposure should not have to.
        """

        def in_transaction() -> T:
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if through_power_cut else 'NORMAL'}")
            with transaction(self._connection):
                return work(self._connection)

        result = await self._run(in_transaction)
        self.trouble = None
        return result

    async def _run(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except sqlite3.DatabaseError as error:
            # The low byte is the primary code. An error from Python's own module has none.
            cure = _CURES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, _OTHER_CURE)
            self.trouble = f"The database failed: {error}. {cure}."
            raise StorageFailed(f"{self.trouble} Nothing was stored; the cameras can still be controlled.") from None


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unusable(folder, error.strerror) from None
    return folder


def _unusable(folder: Path, why: object) -> ConfigError:
    return ConfigError(
        f"The data folder {folder} cannot be used: {why}. Fix that, or set another data_dir under [server]."
    )


def _damaged(path: Path, how: object) -> ConfigError:
    # SQLite plays a log that was left behind into whatever file then has that name.
    return ConfigError(
        f"{path} is damaged ({how}). It has not been touched. Move it away, together with any {path.name}-wal and "
        f"{path.name}-shm; then put a copy back, or start afresh."
    )


def _examine(path: Path, busy_seconds: float) -> None:
    """Read-only, since even closing a writable connection can change the file."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", busy_seconds, uri=True)) as reader:
            owner, version, tables, check = (
                reader.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                    "PRAGMA quick_check(1)",
                )
            )
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        raise _damaged(path, error) from None
    if version > len(schema.STEPS):
        raise ConfigError(
            f"{path} is from a newer camlinkd (format {version}; this one knows up to {len(schema.STEPS)}). "
            "Upgrade camlinkd, or set another data_dir. It has not been touched."
        )
    if tables and owner != schema.APPLICATION_ID:
        raise ConfigError(f"{path} belongs to another program. Move it away, or set another data_dir.")
    if check != "ok":
        raise _damaged(path, " ".join(check.split()))


def _migrate(connection: sqlite3.Connection) -> None:
    def version() -> int:
        return int(connection.execute("PRAGMA user_version").fetchone()[0])

    if version() < len(schema.STEPS):
        with transaction(connection):
            # Asked again, as a command may have migrated it while we waited for the lock.
            for step in schema.STEPS[version() :]:
                for statement in step:
                    connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(schema.STEPS)}")
