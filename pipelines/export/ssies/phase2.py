"""Exporting as an SSIES Phase II file."""

import zlib
from collections.abc import Iterator
from itertools import groupby
from typing import IO, Any

from ....parsers.ssies.phase2 import encode_minutes, record_fill
from ....parsers.ssies.phase2_layout import PRODUCTS
from ...formats.ssies.stored import minute_rows, runs, stored_phase2
from ..job import ExportJob
from .minutes import Listed, list_minutes

_PIECE_MINUTES = 1440

_Minute = tuple[tuple[int, str, Any], bytes, bytes | None]
"""Its satellite, product and day; its bytes; and its trailer."""


def _tape_order(entry: Listed) -> tuple[Any, ...]:
    satellite, time, product = (entry.rows[name][0] for name in ("satellite", "time", "product"))
    return (
        time.astype("datetime64[D]"),
        len(satellite),
        satellite,
        list(PRODUCTS).index(product),
        time,
        entry.file.sha256,
    )


def _minutes(job: ExportJob, entry: Listed) -> Iterator[_Minute]:
    connection, ids = job.selected.connection, entry.rows["record_id"]
    for first in range(0, len(ids), _PIECE_MINUTES):
        for rows in runs(minute_rows(connection, ids[first : first + _PIECE_MINUTES]), "satellite", "product"):
            minutes = stored_phase2(connection, rows)
            encoded, unfit = encode_minutes(minutes)
            job.report.unfit += unfit
            job.report.n_records += len(minutes)
            days = minutes.time.astype("datetime64[D]").tolist()
            for day, data, trailer in zip(days, encoded, rows["trailer"], strict=True):
                yield (minutes.flight, minutes.data_id, day), data.tobytes(), trailer


def _write_file(job: ExportJob, entry: Listed, stream: IO[bytes]) -> None:
    """A whole file keeps its own fill. A part of one is packed anew, with zeros to complete each day's last record."""
    if entry.whole:
        for _, data, trailer in _minutes(job, entry):
            stream.write(data + (zlib.decompress(trailer) if trailer else b""))
        return
    for (_, data_id, _), day in groupby(_minutes(job, entry), lambda minute: minute[0]):
        parts = [data for _, data, _ in day]
        stream.writelines([*parts, record_fill(data_id, len(parts))])


def write(job: ExportJob) -> None:
    listed = sorted(list_minutes(job, phase1=False), key=_tape_order)
    with job.outputs.create(job.out).open("wb") as stream:
        for entry in listed:
            _write_file(job, entry, stream)
    if job.selected.settings.ssies.flip_drift_sign and any("DM" in entry.rows["product"] for entry in listed):
        job.report.notes.append("the drifts keep their stored sign: a Phase II file could not say that it was flipped")
