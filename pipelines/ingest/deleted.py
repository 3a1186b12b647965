"""Closing the rejections of files that have been deleted. A folder that is out of reach is not taken for deletion."""

import errno
import os
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import accumulate
from pathlib import Path

import sqlalchemy as sa

from ...models.columns import storable_text
from ...models.engines import lock_writers
from ...models.reading import in_pieces
from ...models.tables.core import files, seen_paths
from ..sources.discover import canonical
from ..sources.paths import disk_path, is_there
from .ledger import close_rejections


def _changed_at(folder: Path) -> datetime:
    return datetime.fromtimestamp(folder.stat().st_ctime, UTC).replace(tzinfo=None)


def _lacking_folder(path: Path, names_in: Callable[[Path], Collection[str]]) -> tuple[Path, bool] | None:
    """The folder in which the way to a missing file ends, and whether the file, or its archive, lay in it."""
    for entry in (path, *path.parents[:-1]):
        try:
            names = names_in(entry.parent)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG):
                continue
            raise
        if any(name in names for name in accumulate(entry.name.split("!"), "{}!{}".format)):
            return None
        return entry.parent, entry == path or "!" in entry.name
    return None


def _held_loaded_files(connection: sa.Connection, folder: Path) -> bool:
    below = files.c.path.startswith(f"{folder}/", autoescape=True)
    return connection.scalar(sa.select(files.c.id).where(files.c.status == "loaded", below).limit(1)) is not None


def close_deleted_rejections(connection: sa.Connection, scanned: Sequence[str | Path]) -> None:
    """`scanned` are the paths of this run. Only within them does a missing folder count as deleted."""
    roots = [canonical(path) for path in scanned]
    names_in = cache(lambda folder: {storable_text(name) for name in os.listdir(folder)})  # noqa: PTH208
    looks_unmounted = cache(lambda folder: not names_in(folder) and _held_loaded_files(connection, folder))

    def is_deleted(path: str, rejected_at: datetime) -> bool:
        try:
            if not (found := _lacking_folder(Path(path), names_in)):
                return False
            folder, lay_in_it = found
            # A deletion changes its folder, but a bare mount point is as it was before the mounting.
            changed = _changed_at(folder) >= rejected_at
        except OSError:
            return False
        return changed and (lay_in_it or any(map(folder.is_relative_to, roots))) and not looks_unmounted(folder)

    standing = sa.select(files.c.id, files.c.path, files.c.ingested_at).where(files.c.status == "rejected")
    standing = standing.add_columns(seen_paths.c.on_disk).outerjoin(seen_paths, seen_paths.c.path == files.c.path)
    missing = [row for row in connection.execute(standing) if not is_there(disk_path(row.on_disk or row.path))]
    deleted = [row for row in missing if is_deleted(row.path, row.ingested_at)]
    if deleted:
        lock_writers(connection)
    for piece in in_pieces(deleted):
        close_rejections(connection, [row.id for row in piece])
        # So that an archive which comes back as it was is read, and its members are rejected, again.
        on_disk = sa.select(seen_paths.c.on_disk).where(seen_paths.c.path.in_([row.path for row in piece]))
        connection.execute(seen_paths.delete().where(seen_paths.c.path.in_(connection.scalars(on_disk).all())))
