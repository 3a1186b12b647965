"""Standing exports: files that are written again when, and only when, what they select has changed."""

import glob
import hashlib
import json
import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from ...config import VERSION
from ...config.errors import IonodbError, TransientError
from ...config.settings import Settings
from ...config.settings.serve import StandingExport
from ...models.base import RECORDS_PER_FILE
from ...models.engines import Database
from ...models.tables.core import header_cards
from ...parsers.core.records import RecordBlock
from ..selection.dates import parse_time
from ..selection.indices import index_editions
from ..selection.selected import Selected
from ..selection.terms import EmptySelection, Selection
from ..store.database import exists, reading
from ..store.outputs import Outputs
from ..versions.notes import outranked_among
from .run import export

_REST_PER_READING = 50
"""Corrections show only when the selected values are read. The next reading waits this many times as long."""


class Refresh(StrEnum):
    WRITTEN = "written"
    CURRENT = "current"
    EMPTY = "empty"
    FAILED = "failed"


@dataclass(frozen=True)
class StandingOutcome:
    path: Path
    status: Refresh
    message: str = ""


@dataclass(frozen=True)
class _Note:
    """What an export was made from. It lies beside the export, hidden."""

    definition: str = ""
    sources: str = ""
    values: str = ""
    values_read_at: float = 0.0
    reading_seconds: float = 0.0
    outputs: dict[str, int] = field(default_factory=dict)
    """The size of each file written, by name."""
    indices: str = ""


def note_path(output: Path) -> Path:
    return output.with_name(f".{output.name[:200]}.ionodb")


def _read_note(output: Path) -> _Note:
    try:
        note = _Note(**json.loads(note_path(output).read_bytes()))
        outputs = {str(name): int(size) for name, size in note.outputs.items() if Path(name).name == name}
        times = (float(note.values_read_at), float(note.reading_seconds))
        return _Note(note.definition, note.sources, note.values, *times, outputs)
    except (OSError, ValueError, TypeError, AttributeError):
        return _Note()


def _write_note(output: Path, note: _Note) -> None:
    with Outputs(overwrite=True) as outputs:
        outputs.create(note_path(output)).write_text(json.dumps(asdict(note), indent=1), encoding="utf-8")
        outputs.publish()


def selection_of(standing: StandingExport) -> Selection:
    start, end = (None if text is None else parse_time(text) for text in (standing.start, standing.end))
    parameters = tuple(map(str, standing.parameters))
    conditions = (standing.sources, standing.experiments, standing.instruments, standing.kindats)
    return Selection(
        *conditions, start, end, parameters, standing.filters, standing.preferred, standing.clean, standing.by_sample
    )


def _digest(facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _block_bytes(block: RecordBlock) -> bytes:
    digest = hashlib.sha256(ascii((block.kinst, block.kindat)).encode())
    quantities = (*block.scalars, *block.vectors)
    digest.update(ascii([quantity.parameter for quantity in quantities]).encode())
    arrays = [array for q in quantities for array in (q.values, q.errors, q.judged, q.texts)]
    for array in (block.record_id, block.start, block.end, block.n_rows, *arrays):
        is_plain = array is not None and array.dtype.kind != "O"
        digest.update(np.asarray(array).tobytes() if is_plain else ascii(np.asarray(array).tolist()).encode())
    return digest.digest()


def _values_digest(selected: Selected, headers: bool) -> str:
    digest = hashlib.sha256()
    for batch in selected.batches():
        digest.update(b"".join(sorted(map(_block_bytes, batch.blocks))))
    if headers:
        ids = {source.id for source in selected.files}
        key = header_cards.c.header_id
        among = key.between(min(ids) * RECORDS_PER_FILE, (max(ids) + 1) * RECORDS_PER_FILE - 1)
        cards = sa.select(key, header_cards.c.text).where(among).order_by(key, header_cards.c.card_no)
        for header_id, text in selected.connection.execute(cards):
            if header_id // RECORDS_PER_FILE in ids:
                digest.update(ascii(text).encode())
    return digest.hexdigest()


def _is_whole(folder: Path, note: _Note) -> bool:
    paths = {folder / name: size for name, size in note.outputs.items()}
    return bool(paths) and all(path.is_file() and path.stat().st_size == size for path, size in paths.items())


def _look(database: Database, standing: StandingExport, settings: Settings, old: _Note) -> tuple[_Note, str | None]:
    """What the export would be made from now, and the reason to write it, if there is one."""
    shaping = (settings.eiscat, settings.ssies, settings.ionograms, settings.tapes)
    definition = _digest((VERSION, replace(standing, path=Path()), shaping))
    with reading(database) as connection:
        selected = Selected(connection, selection_of(standing), settings)
        sources = _digest([(source.id, source.sha256) for source in selected.files])
        if standing.preferred or standing.clean:
            left_out = hashlib.sha256()
            for rows in outranked_among(selected):
                left_out.update(rows["record_id"].tobytes())
            sources += left_out.hexdigest()
        reasons = {
            "it did not exist" if not os.path.lexists(standing.path) else "it was not as written": (
                not _is_whole(standing.path.parent, old)
            ),
            "its definition or ionodb changed": definition != old.definition,
            "its source files changed": sources != old.sources,
        }
        reason = next((words for words, applies in reasons.items() if applies), None)
        indices = _digest(index_editions(connection)) if standing.parameters or standing.filters else ""
        if (
            not reason
            and indices == old.indices
            and 0 <= time.time() - old.values_read_at < _REST_PER_READING * old.reading_seconds
        ):
            return old, None
        began = time.monotonic()
        values = _values_digest(selected, standing.headers)
    new = _Note(definition, sources, values, time.time(), time.monotonic() - began, old.outputs, indices)
    cause = "its values were corrected" if indices == old.indices else "the indices changed"
    return new, reason or (cause if values != old.values else None)


def _write(database: Database, standing: StandingExport, settings: Settings, note: _Note) -> Sequence[str]:
    """The note is taken before the export and saved after it, so a change or crash in between costs a rewrite."""
    path, folder = standing.path, standing.path.parent
    folder.mkdir(parents=True, exist_ok=True)
    for name in {path.name, note_path(path).name, *note.outputs}:
        for left_by_a_crash in folder.glob(f".{glob.escape(name[:200])}.{'[0-9a-f]' * 8}.part"):
            left_by_a_crash.unlink(missing_ok=True)
    report = export(
        database,
        path,
        selection_of(standing),
        format=standing.format,
        headers=standing.headers,
        for_madrigal=standing.for_madrigal,
        overwrite=True,
        settings=settings,
    )
    outputs = {written.name: written.stat().st_size for written in report.paths}
    for name in note.outputs.keys() - outputs.keys():  # of a format that writes several files
        (folder / name).unlink(missing_ok=True)
    _write_note(path, replace(note, outputs=outputs))
    unfit = [f"values that did not fit the format, and went out as missing: {report.unfit:,}"] if report.unfit else []
    return [f"data records: {report.n_records:,}", *unfit, *report.notes]


def refresh(database: Database, standing: StandingExport, settings: Settings, force: bool = False) -> StandingOutcome:
    """Bring one export up to date. Only a TransientError is raised; any other fault is in the outcome."""
    path = standing.path
    try:
        if not exists(database):
            raise EmptySelection("the database holds nothing yet")
        old = _read_note(path)
        note, reason = _look(database, standing, settings, replace(old, values_read_at=0.0) if force else old)
        if reason or force:
            details = _write(database, standing, settings, note)
            return StandingOutcome(path, Refresh.WRITTEN, "; ".join([reason or "it was asked for", *details]))
        if note != old:
            _write_note(path, note)
        return StandingOutcome(path, Refresh.CURRENT)
    except TransientError:
        raise
    except EmptySelection as error:
        kept = "the file from before is left as it is, since " if os.path.lexists(path) else ""
        return StandingOutcome(path, Refresh.EMPTY, kept + str(error).partition(". The database")[0])
    except IonodbError as error:
        return StandingOutcome(path, Refresh.FAILED, str(error))
    except OSError as error:
        return StandingOutcome(
            path, Refresh.FAILED, f"cannot write {error.filename or path}: {error.strerror or error}"
        )
