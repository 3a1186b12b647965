"""Opening SQLite so that Unix users can share it.

Readers of a database in WAL mode need its `-wal` and `-shm` files, and the writer cannot use those that another user
made. So the writer leaves its own in place, and a reader that is not the owner never makes any.
"""

import os
import sqlite3
import stat
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ..config.errors import IonodbError, TransientError

OLDEST_VERSION = (3, 35, 0)  # for RETURNING and the mathematical functions
_WRITER_WAIT_S = 3600.0  # another writer may be in the middle of one very large file
_READER_WAIT_S = 5.0
_FIRST_READ = "PRAGMA schema_version"
# What a reader that may not write `-shm` is told in the moment when a writer is setting it up.
_WRITER_IS_STARTING = ("SQLITE_READONLY_RECOVERY", "SQLITE_READONLY_CANTINIT")


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _side_files(path: Path) -> tuple[Path, Path]:
    return _beside(path, "-wal"), _beside(path, "-shm")


def _may(path: Path, use: int) -> bool:
    return os.access(path, use, effective_ids=True)


def _stamp(path: Path) -> tuple[int, int]:
    """Size and time of change. Files are never opened here: closing one would drop this process's locks on it."""
    try:
        found = path.stat()
    except FileNotFoundError:
        return 0, 0
    return found.st_size, found.st_mtime_ns


class SqliteConnection(sqlite3.Connection):
    written: Path | None = None
    """The database, if this is a writer."""
    unlocked: tuple[tuple[Path, tuple[int, int]], ...] = ()
    """The files that it reads without locks, each with its stamp from before the first read."""

    def create_function(self, name: str, *arguments: Any, **options: Any) -> None:
        """SQLAlchemy would put Python's `floor`, which fails on NULL, in place of SQLite's own."""
        if name != "floor":
            super().create_function(name, *arguments, **options)

    def check_unchanged(self) -> None:
        """Refuse what was read without locks, if a writer has come since."""
        for path, before in self.unlocked:
            if _stamp(path) != before:
                raise TransientError(
                    f"{path} was written to while it was being read, so the answer cannot be trusted: run this again. "
                    "This user could take no lock, since the -wal and -shm files were missing or unreadable"
                )

    def close(self) -> None:
        """A writer empties `-wal` into the database, as far as readers allow, and leaves both side files in place."""
        path, self.written = self.written, None
        if path:
            # The last connection to close deletes them, unless it is read-only. After a failure the rows stay in -wal.
            with suppress(sqlite3.Error), closing(_connect(path, "mode=ro")) as last:
                last.execute(_FIRST_READ).fetchall()
                is_emptied = self._empty_wal()
                super().close()
                if not is_emptied:  # a statement of ours was left open. A new connection must parse the whole schema
                    with closing(_connect(path, "mode=rw")) as other:
                        other._empty_wal()
        super().close()

    def _empty_wal(self) -> bool:
        try:
            self.execute("PRAGMA busy_timeout = 0")
            self.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        except sqlite3.Error:
            return False
        return True


def _connect(path: Path, options: str, wait_s: float = 30) -> SqliteConnection:
    address = f"{path.as_uri()}?{options}"
    return sqlite3.connect(
        address, uri=True, isolation_level=None, timeout=wait_s, cached_statements=256, factory=SqliteConnection
    )


def execute_when_free(connection: sqlite3.Connection, statement: str) -> None:
    """Run a statement that needs the write lock. Short waits, since a wait inside SQLite ignores Ctrl-C."""
    deadline = time.monotonic() + _WRITER_WAIT_S
    connection.execute("PRAGMA busy_timeout = 200")
    try:
        while True:
            try:
                connection.execute(statement)
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
                if time.monotonic() > deadline:
                    raise TransientError("another process has been writing to the database for an hour") from None
                time.sleep(0.01)
    finally:
        connection.execute("PRAGMA busy_timeout = 30000")


def _match_permissions(path: Path) -> None:
    """The side files outlive a chmod or chgrp of the database, and must let in the same users."""
    wanted = path.stat()
    for side in _side_files(path):
        with suppress(OSError):  # absent, or another user's
            found = side.lstat()
            if stat.S_ISREG(found.st_mode) and found.st_nlink == 1 and found.st_uid == os.geteuid():
                if found.st_mode != wanted.st_mode:
                    side.chmod(wanted.st_mode & 0o777)
                os.lchown(side, -1, wanted.st_gid)


def _unwritable_side_files(path: Path) -> list[Path]:
    return [side for side in _side_files(path) if side.exists() and not _may(side, os.W_OK)]


def _clear_side_files(path: Path) -> None:
    """Remove those that another user's program has left, once nobody has the database open."""
    wal, _ = _side_files(path)
    try:
        with closing(_connect(path, "mode=rw", _READER_WAIT_S)) as alone:
            alone.execute("PRAGMA locking_mode = EXCLUSIVE")
            alone.execute(_FIRST_READ).fetchall()
            for side in _unwritable_side_files(path):
                if side != wal or not _stamp(wal)[0]:  # one that is not empty holds committed rows
                    with suppress(PermissionError):
                        side.unlink()
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname == "SQLITE_BUSY" and _unwritable_side_files(path):
            raise TransientError(
                f"cannot write to {path} while another user's program has it open, because that program made its "
                "-wal and -shm files. Close it, and run this again"
            ) from None
    if left := _unwritable_side_files(path):
        raise IonodbError(
            f"cannot write to {path}: this user may not write {' and '.join(map(str, left))}. "
            "Give each the owner and mode of the database. Do not delete a -wal file: it may hold rows"
        )


def _open_writer(path: Path) -> SqliteConnection:
    if not path.parent.is_dir():
        raise IonodbError(f"cannot create {path}: the folder {path.parent} does not exist")
    if path.is_file():
        if not _may(path, os.W_OK):  # SQLite would open it for reading, and make side files
            raise IonodbError(f"cannot write to {path}: it is read-only for this user")
        _match_permissions(path)
        if _unwritable_side_files(path):
            _clear_side_files(path)
    if not _may(path.parent, os.W_OK) and not all(side.exists() for side in _side_files(path)):
        raise IonodbError(f"cannot write to {path}: the folder {path.parent} is read-only for this user")
    connection = _connect(path, "mode=rwc")
    connection.execute("PRAGMA page_size = 16384")  # of a new database; a tenth faster to load than 4096
    connection.execute("PRAGMA cache_size = -65536")  # for the indexes; reading is quicker with the usual small cache
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA journal_size_limit = 67108864")
    connection.written = path
    _match_permissions(path)
    return connection


def _can_lock(path: Path) -> bool:
    """Whether the side files are there to be read, or would be the owner's if this user made them."""
    if _beside(path, "-journal").exists() or all(_may(side, os.R_OK) for side in _side_files(path)):
        return True
    is_owner = os.geteuid() in (0, path.stat().st_uid)
    return is_owner and _may(path, os.W_OK) and _may(path.parent, os.W_OK)


def _open_reader(path: Path) -> SqliteConnection:
    wal, shm = _side_files(path)
    stamps = ((path, _stamp(path)), (wal, _stamp(wal)))  # first, so that no write can come unseen after the choice
    if not path.is_file() or _can_lock(path):
        return _connect(path, "mode=ro")
    if not _may(path, os.R_OK):
        raise IonodbError(f"cannot read {path}: this user has no permission")
    if not _stamp(wal)[0]:
        connection = _connect(path, "mode=ro&immutable=1")
        connection.unlocked = stamps[:1]
    elif _may(wal, os.R_OK) and not _may(wal, os.W_OK):  # if it could write -wal, closing would delete it
        connection = _connect(path, "mode=ro&vfs=unix-none")
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the index of -wal in memory, not in -shm
        connection.unlocked = stamps
    else:
        raise IonodbError(
            f"cannot read {path}: its latest rows are in {wal.name}, so this user must be able to read that and "
            f"{shm.name}. Have the owner run `ionodb db upgrade`, which gives them the permissions of the database"
        )
    return connection


def begin_reading(connection: SqliteConnection) -> None:
    """Take the snapshot. `check_unchanged` must follow the last read."""
    deadline = time.monotonic() + _READER_WAIT_S
    connection.execute("BEGIN")
    while True:
        try:
            connection.execute(_FIRST_READ).fetchall()
            return
        except sqlite3.Error as error:
            connection.check_unchanged()
            if error.sqlite_errorname not in _WRITER_IS_STARTING or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def open_sqlite(path: Path, write: bool) -> SqliteConnection:
    if sqlite3.sqlite_version_info < OLDEST_VERSION:
        raise IonodbError(
            f"cannot open {path}: this Python has SQLite {sqlite3.sqlite_version}, and ionodb needs "
            f"{'.'.join(map(str, OLDEST_VERSION))} or later. Use a newer Python, or PostgreSQL or DuckDB"
        )
    return (_open_writer if write else _open_reader)(path.resolve())  # side files lie beside a link's target
