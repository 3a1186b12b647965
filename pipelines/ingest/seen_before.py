"""Passing over the files that an earlier run has dealt with, without reading them."""

from collections.abc import Sequence

import sqlalchemy as sa

from ...models.reading import in_pieces
from ...models.tables.core import files, seen_paths
from ..formats.registry import readers
from ..sources.discover import Candidate
from ..sources.outcomes import Outcome, Status


def _rejections(connection: sa.Connection) -> dict[str, list[Outcome]]:
    """The standing rejections, by the file on disk that is or holds each."""
    found: dict[str, list[Outcome]] = {}
    statement = sa.select(seen_paths.c.on_disk, files.c.path, files.c.message, files.c.format)
    statement = statement.join_from(files, seen_paths, seen_paths.c.path == files.c.path)
    for on_disk, path, message, format_name in connection.execute(statement.where(files.c.status == "rejected")):
        found.setdefault(on_disk, []).append(Outcome(path, Status.REJECTED, message, format_name, known=True))
    return found


def outdated_paths(connection: sa.Connection) -> set[str]:
    """The files on disk whose content an older version of its reader loaded."""
    older = [(files.c.reader == name) & (files.c.parser_version < reader.version) for name, reader in readers().items()]
    statement = sa.select(seen_paths.c.on_disk).join_from(files, seen_paths, seen_paths.c.path == files.c.path)
    return set(connection.scalars(statement.where(files.c.status == "loaded", sa.or_(*older))))


def split_off_seen(
    connection: sa.Connection, candidates: Sequence[Candidate], stamp: str, *, keep_removed: bool
) -> tuple[list[Candidate], list[Outcome]]:
    """The files that must be read, and the outcomes of the rest."""
    rejections = _rejections(connection)
    removed = set(connection.scalars(sa.select(seen_paths.c.on_disk).where(seen_paths.c.outcome == "removed")))
    statement = sa.select(seen_paths.c.path, seen_paths.c.signature, seen_paths.c.outcome, seen_paths.c.stamp)
    statement = statement.where(seen_paths.c.path.in_(sa.bindparam("paths", expanding=True)))
    unread, outcomes = [], []
    for piece in in_pieces(candidates):
        seen = {path: rest for path, *rest in connection.execute(statement, {"paths": [c.path for c in piece]}).all()}
        for candidate in piece:
            path = candidate.path
            signature, outcome, seen_stamp = seen.get(path, (None, None, None))
            if signature != candidate.signature or (path in removed and not keep_removed):
                unread.append(candidate)
            elif outcome in ("loaded", "unchanged"):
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
