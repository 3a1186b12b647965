"""Exporting as an SSIES Phase I file."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....models.columns import concatenate, take
from ....parsers.ssies.minutes import Phase1Minutes
from ....parsers.ssies.phase1 import RecordPacker, encode_minutes
from ....parsers.ssies.words import Form
from ...formats.ssies.arrays import merged_by_day
from ...formats.ssies.phase1 import NAME
from ...formats.ssies.stored import minute_rows, runs, stored_phase1
from ..job import ExportJob
from .minutes import Listed, list_minutes

_PIECE_MINUTES = 360


def _form(job: ExportJob, listed: Sequence[Listed]) -> Form:
    wanted = job.selected.settings.ssies.phase1_form
    if wanted != "source":
        return Form(wanted)
    forms = {entry.rows["word_form"][0] for entry in listed}
    return Form.CHARACTERS if forms == {Form.CHARACTERS.value} else Form.PACKED


def _as_stored(job: ExportJob, entry: Listed) -> Iterator[Phase1Minutes]:
    connection, ids = job.selected.connection, entry.rows["record_id"]
    for first in range(0, len(ids), _PIECE_MINUTES):
        for rows in runs(minute_rows(connection, ids[first : first + _PIECE_MINUTES]), "satellite"):
            yield stored_phase1(connection, rows)


def _merged(job: ExportJob, listed: Sequence[Listed]) -> Iterator[Phase1Minutes]:
    rows = concatenate([entry.rows for entry in listed])
    for satellite in sorted(set(rows["satellite"]), key=lambda name: (len(name), name)):
        yield from merged_by_day(job.selected.connection, take(rows, np.flatnonzero(rows["satellite"] == satellite)))


def write(job: ExportJob) -> None:
    """One whole Phase I file comes back as it was. Anything else is merged, and packed a day at a time."""
    listed = list_minutes(job, phase1=True)
    as_stored = len(listed) == 1 and listed[0].whole and listed[0].file.format == NAME
    packer = RecordPacker(_form(job, listed))
    with job.outputs.create(job.out).open("wb") as stream:
        for minutes in _as_stored(job, listed[0]) if as_stored else _merged(job, listed):
            words, unfit = encode_minutes(minutes)
            job.report.unfit += unfit
            job.report.n_records += len(minutes)
            trailers = minutes.source.trailer if minutes.source else [None] * len(minutes)
            stream.writelines(packer.add(minutes.flight, *minute) for minute in zip(words, trailers, strict=True))
            if not as_stored:
                stream.write(packer.end_day())
        stream.write(packer.end_day())
    if repeats := sum(len(entry.rows["record_id"]) for entry in listed) - job.report.n_records:
        job.report.notes.append(f"{repeats:,} records were merged into others of the same minute")
