"""Passing over the files that an earlier run has dealt with, without reading them."""

from collections.abc import Sequence

import sqlalchemy as sa

from ...models.reading import in_pieces
from ...models.tables.core import files, seen_paths
from ..formats.registry import readers
from ..sources.discover import Candidate
from ..sources.outcomes import Outcome, Status
from ..sources.paths import disk_path, is_there

UNSETTLED = ""
"""In place of a signature: the file was refused for a fault not its own, so the next scan reads it again."""
STAMP_PREFIX = "2:"
"""A stamp without it is from a version that could pass over a file's later streams, or blame it for the machine."""


def _rejections(connection: sa.Connection) -> dict[str, list[Outcome]]:
    """The standing rejections, by the file on disk that is or holds each."""
    found: dict[str, list[Outcome]] = {}
    statement = sa.select(seen_paths.c.on_disk, files.c.path, files.c.message, files.c.format)
    statement = statement.join_from(files, seen_paths, seen_paths.c.path == files.c.path)
    for on_disk, path, message, format_name in connection.execute(statement.where(files.c.status == "rejected")):
        found.setdefault(on_disk, []).append(Outcome(path, Status.REJECTED, message, format_name, known=True))
    return found


def _on_disk(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> set[str]:
    return set(connection.scalars(sa.select(seen_paths.c.on_disk).where(*conditions)))


def _unsettled(connection: sa.Connection) -> set[str]:
    return _on_disk(connection, seen_paths.c.outcome == "rejected", seen_paths.c.signature == UNSETTLED)


def _was_compressed(*conditions: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
    """The loaded content has not the size of the file, with which a signature begins."""
    same_size = seen_paths.c.signature.startswith(sa.cast(files.c.size, sa.Text) + ":")
    is_loaded = files.c.status + "" == "loaded"  # so put, it does not draw the planner from the index of hashes
    return sa.exists().where(files.c.sha256 == seen_paths.c.sha256, is_loaded, ~same_size, *conditions)


def outdated_paths(connection: sa.Connection) -> set[str]:
    """The files on disk that an older version loaded, or may have read short, or that were not refused for good."""
    older = [(files.c.reader == name) & (files.c.parser_version < reader.version) for name, reader in readers().items()]
    statement = sa.select(seen_paths.c.on_disk).join_from(files, seen_paths, seen_paths.c.path == files.c.path)
    outdated = set(connection.scalars(statement.where(files.c.status == "loaded", sa.or_(*older))))
    is_doubtful = seen_paths.c.outcome.in_(("archive", "rejected")) | _was_compressed()
    doubtful = _on_disk(connection, ~seen_paths.c.stamp.startswith(STAMP_PREFIX), is_doubtful) | _unsettled(connection)
    unseen = ~sa.exists().where(seen_paths.c.path == files.c.path)
    doubtful.update(connection.scalars(sa.select(files.c.path).where(files.c.status == "rejected", unseen)))
    doubtful -= _on_disk(connection, seen_paths.c.outcome == "removed")
    return outdated | {path for path in doubtful if is_there(disk_path(path))}


def split_off_seen(
    connection: sa.Connection,
    candidates: Sequence[Candidate],
    stamp: str,
    *,
    keep_removed: bool,
    retry_rejected: bool = False,
) -> tuple[list[Candidate], list[Outcome]]:
    """The files that must be read, and the outcomes of the rest."""
    rejections = _rejections(connection)
    removed = _on_disk(connection, seen_paths.c.outcome == "removed")
    retried = _unsettled(connection) | (rejections.keys() if retry_rejected else set())
    is_old = ~seen_paths.c.stamp.startswith(STAMP_PREFIX)
    maybe_short = sa.case((is_old, _was_compressed(~files.c.salvaged)), else_=sa.false())
    statement = sa.select(*(seen_paths.c[name] for name in ("path", "signature", "outcome", "stamp")), maybe_short)
    statement = statement.where(seen_paths.c.path.in_(sa.bindparam("paths", expanding=True)))
    unread, outcomes = [], []
    for piece in in_pieces(candidates):
        seen = {path: rest for path, *rest in connection.execute(statement, {"paths": [c.path for c in piece]}).all()}
        for candidate in piece:
            path = candidate.path
            signature, outcome, seen_stamp, is_doubtful = seen.get(path, (None,) * 4)
            if signature != candidate.signature or path in retried or (path in removed and not keep_removed):
                unread.append(candidate)
            elif outcome in ("loaded", "unchanged") and not is_doubtful:
                outcomes.append(Outcome(path, Status.UNCHANGED, known=True))
            elif outcome == "removed":
                outcomes.append(Outcome(path, Status.SKIPPED, "it was taken out with `ionodb remove`", known=True))
            elif path in rejections and seen_stamp == stamp:
                outcomes += rejections[path]
            elif outcome == "archive" and (seen_stamp == stamp or (path in removed and path not in rejections)):
                outcomes.append(Outcome(path, Status.UNCHANGED, known=True))
            elif outcome == "skipped" and seen_stamp == stamp and not candidate.named:
                outcomes.append(Outcome(path, Status.SKIPPED, "not data", known=True))
            else:
                unread.append(candidate)
    return unread, outcomes
