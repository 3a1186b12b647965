"""The account of an edited tape: rows for its tables, and a line for the user."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from .....config.settings.ssies_tapes import TapeSettings
from .....models.columns import from_rows
from .....models.tables.ssies import tapes as tables
from .....parsers.ssies.tapes.univac import WORD_BITS
from .....parsers.ssies.words import Form
from ...contract import Rows
from . import checks
from .phase1 import EditedTape, as_times
from .verdicts import ADVICE, Verdict

_SPOKEN_KINDS = ("playbacks", "blocks", "records", "seconds")
_MOST_NAMES = 5


@dataclass(frozen=True)
class Count:
    playback_no: int | None
    flight: int | None
    kind: str
    verdict: Verdict
    n: int


def _satellite(flight: int | None) -> str | None:
    return f"F{flight}" if flight else None


def _tally(verdicts: NDArray[np.uint8]) -> Iterator[tuple[Verdict, int]]:
    return ((Verdict(value), n) for value, n in enumerate(np.bincount(verdicts.ravel()).tolist()))


def count_verdicts(edited: EditedTape) -> list[Count]:
    """Every frame that is not zero fill is counted once."""
    tape = edited.tape
    counts = [
        Count(None, None, "playbacks", Verdict.NOT_ON_TAPE, tape.n_absent_playbacks),
        Count(None, None, "blocks", Verdict.NO_INFORMATION_RECORD, tape.n_unlabelled_blocks),
    ]
    for number, (playback, flight) in enumerate(zip(tape.playbacks, edited.flights, strict=True)):
        rows = edited.rows_of(number)
        counts.append(Count(number, flight, "playbacks", edited.playback_verdicts[number], 1))
        counts.append(Count(number, flight, "records", Verdict.NOT_ON_TAPE, playback.n_lost))
        counts += [Count(number, flight, "records", *entry) for entry in _tally(edited.record_verdicts[rows])]
        counts += [Count(number, flight, "seconds", *entry) for entry in _tally(edited.verdicts[rows])]
    for track in edited.tracks:
        counts.append(Count(None, track.flight, "minutes", Verdict.ACCEPTED, len(track.time)))
        counts.append(Count(None, track.flight, "minutes", Verdict.NO_TELEMETRY, track.n_without_telemetry))
    return [count for count in counts if count.n and count.verdict is not Verdict.EMPTY]


def _names(edited: EditedTape, verdict: Verdict, field: str) -> str:
    judged = zip(edited.tape.playbacks, edited.playback_verdicts, strict=True)
    names = sorted({repr(getattr(playback.label, field)) for playback, given in judged if given is verdict})
    return ", ".join(names[:_MOST_NAMES] + ["..."] * (len(names) > _MOST_NAMES))


def sum_up(edited: EditedTape, counts: Sequence[Count]) -> str:
    """Such as `playbacks: 2 accepted; seconds: 7,190 accepted, 10 bad sync`, and the settings that would take more."""
    parts = []
    for kind in _SPOKEN_KINDS:
        totals: Counter[Verdict] = Counter()
        for count in counts:
            if count.kind == kind:
                totals[count.verdict] += count.n
        if kind in ("playbacks", "seconds") or set(totals) - {Verdict.ACCEPTED}:
            accepted = sum(n for verdict, n in totals.items() if verdict.outcome == "accepted")
            kept, lost = (
                ", ".join(
                    f"{n:,} {verdict.reason.replace('_', ' ')}"
                    for verdict, n in sorted(totals.items())
                    if verdict and verdict.outcome == outcome
                )
                for outcome in ("accepted", "rejected")
            )
            rejected = f", {totals.total() - accepted:,} rejected ({lost})" if lost else ""
            parts.append(f"{kind}: {accepted:,} accepted{f' ({kept})' if kept else ''}{rejected}")
    found = {
        Verdict.UNKNOWN_SATELLITE: "satellite_id",
        Verdict.OTHER_EXPERIMENT: "experiment",
        Verdict.BAD_YEAR: "node_year",
    }
    advised = [verdict for verdict in ADVICE if any(count.verdict is verdict for count in counts)]
    for verdict in advised:
        names = f" (found {_names(edited, verdict, found[verdict])})" if verdict in found else ""
        parts.append(ADVICE[verdict] + names)
    if advised and edited.n_minutes:
        parts.append("to read this tape with other settings, `ionodb remove` it and ingest it again")
    return "; ".join(parts)


def _rows(table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> Rows:
    return Rows(table.name, from_rows(table, rows))


def _judged(verdict: Verdict) -> dict[str, str]:
    return {"outcome": verdict.outcome, "reason": verdict.reason}


def _playback_rows(edited: EditedTape, settings: TapeSettings) -> Iterator[dict[str, Any]]:
    for number, playback in enumerate(edited.tape.playbacks):
        row = {name: value for name, value in vars(playback.label).items() if name in tables.ssies_playbacks.c}
        if year := checks.year_of(playback.label, settings):
            row["first_time"], row["last_time"] = as_times(checks.declared_times(playback.label, year))
        row |= {"playback_no": number, "byte_offset": playback.offset, "satellite": _satellite(edited.flights[number])}
        yield row | _judged(edited.playback_verdicts[number])


def account_rows(edited: EditedTape, counts: Sequence[Count], form: Form, settings: TapeSettings) -> Iterator[Rows]:
    inferred = {"sync_word": edited.sync_word, "clock_bits": "low" if edited.low_clock_bits else "high"}
    in_force = json.dumps(asdict(settings), default=str)
    yield _rows(tables.ssies_tapes, [{"form": form.value, "settings": in_force, **inferred}])
    yield _rows(tables.ssies_playbacks, list(_playback_rows(edited, settings)))
    yield _rows(
        tables.ssies_playback_counts,
        [
            {"entry_no": number, "playback_no": count.playback_no, "satellite": _satellite(count.flight)}
            | {"kind": count.kind, "n": count.n, **_judged(count.verdict)}
            for number, count in enumerate(counts)
        ],
    )
    reasons = np.array([verdict.reason for verdict in Verdict])
    place = {"byte_offset": edited.starts * WORD_BITS // form.bits_per_byte, "playback_no": edited.playback}
    checked = {"reason": reasons[edited.record_verdicts], "time": as_times(edited.record_times[:, 0])}
    yield Rows(tables.ssies_tape_records.name, {**place, **checked, **edited.ephemeris})
    for track in edited.tracks:
        minutes = {"satellite": np.full(len(track.time), f"F{track.flight}"), "time": as_times(track.time)}
        yield Rows(tables.ssies_orbit_angles.name, {**minutes, "orbit_angle": track.orbit_angle})
