"""Files as a task takes them. A batch is safe to load twice, and reports the same if it is."""

from collections.abc import Iterator, Sequence
from typing import Self

import sqlalchemy as sa

from ...config.settings.cluster import ClusterSettings
from ...models.engines import Database
from ...models.tables.core import files, seen_paths
from ..ingest.run import IngestOptions, Progress, ingest_candidates
from ..ingest.seen_before import split_off_seen
from ..sources.discover import Candidate
from ..sources.outcomes import Outcome, Status
from ..store.database import reading


class Batch:
    """Not a dataclass, since Prefect walks through every field of those that a task takes or returns."""

    def __init__(self, database: Database, options: IngestOptions, candidates: Sequence[Candidate], last_id: int):
        self.database, self.options, self.candidates = database, options, candidates
        self.last_id = last_id
        """The highest `files.id` when the run began."""

    def of(self, candidates: Sequence[Candidate]) -> Self:
        return type(self)(self.database, self.options, candidates, self.last_id)

    def split(self, limits: ClusterSettings) -> Iterator[Self]:
        piece: list[Candidate] = []
        size = 0
        for candidate in self.candidates:
            if piece and (len(piece) >= limits.batch_files or size + candidate.size > limits.batch_bytes):
                yield self.of(piece)
                piece, size = [], 0
            piece.append(candidate)
            size += candidate.size
        if piece:
            yield self.of(piece)

    def unseen(self) -> tuple[Self, list[Outcome]]:
        """The files that must be read, and the outcomes of the rest."""
        with reading(self.database) as connection:
            unread, known = split_off_seen(
                connection, self.candidates, self.options.stamp, keep_removed=self.options.keep_removed
            )
        return self.of(unread), known

    def load(self, progress: Progress | None = None, *, again: bool = False) -> list[Outcome]:
        """With `again`, what an attempt that broke off has already loaded or rejected is reported as new."""
        outcomes = ingest_candidates(self.database, self.candidates, self.options, progress, retry_delays=())
        if not again or self.options.dry_run or not any(o.known or o.status is Status.UNCHANGED for o in outcomes):
            return outcomes
        by_path = {outcome.path: outcome for outcome in outcomes}
        for on_disk, earlier in self._entered_in_this_run():
            if on_disk != earlier.path and on_disk in by_path and by_path[on_disk].status is Status.UNCHANGED:
                del by_path[on_disk]  # an archive is reported by its members
            by_path[earlier.path] = earlier
        return list(by_path.values())

    def _entered_in_this_run(self) -> Iterator[tuple[str, Outcome]]:
        ours = {candidate.path for candidate in self.candidates}
        wanted = (files.c[name] for name in ("path", "status", "message", "format", "n_records", "n_values"))
        statement = sa.select(seen_paths.c.on_disk, *wanted).join_from(
            files, seen_paths, seen_paths.c.path == files.c.path
        )
        with reading(self.database) as connection:
            rows = connection.execute(statement.where(files.c.id > self.last_id).order_by(files.c.id))
            for on_disk, path, status, message, format_name, n_records, n_values in rows:
                if on_disk in ours and status != "superseded":
                    facts = (message or "", format_name, n_records or 0, n_values or 0)
                    yield on_disk, Outcome(path, Status(status), *facts, warn=bool(message) and status == "loaded")
