"""Reading SSIES minutes back from the tables, in the form that the writers take."""

from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from ....config.errors import IonodbError
from ....models.base import RECORDS_PER_FILE
from ....models.columns import Columns, concatenate, take
from ....models.reading import read_columns, read_numbers, record_ranges
from ....models.tables.ssies import tables
from ....models.tables.ssies.views import letter_code
from ....parsers.core.records import Floats, Integers
from ....parsers.ssies.channels import COUNTS_A_SECOND, WORD_OF
from ....parsers.ssies.minutes import SECOND, Phase1Minutes, Phase2Minutes, Source
from ....parsers.ssies.phase2_layout import PRODUCTS
from .items import LETTER_COLUMNS

_EPHEMERIS = [c.name for c in tables.minutes.c if isinstance(c.type, sa.Double | sa.SmallInteger)]


def minute_rows(connection: sa.Connection, record_ids: Integers) -> Columns:
    """The rows of `ssies_minutes` among some records, of which there is at least one, in the order given."""
    rows = concatenate(
        [
            read_columns(connection, sa.select(tables.minutes).where(sa.text(condition)))
            for condition in record_ranges(connection, record_ids)
        ]
    )
    by_id = np.argsort(rows["record_id"])
    wanted = record_ids[np.isin(record_ids, rows["record_id"])]
    return take(rows, by_id[np.searchsorted(rows["record_id"][by_id], wanted)])


def _sets(
    connection: sa.Connection, table: sa.Table, minutes: Columns, names: Sequence[str]
) -> tuple[Integers, dict[str, Floats]]:
    """The minutes' sets in order: the minute of each, and the named columns with `second`."""
    ids = minutes["record_id"]
    sql = [letter_code(f'"{name}"') if name in LETTER_COLUMNS else f'"{name}"' for name in names]
    parts = [
        read_numbers(connection, ["record_id", "set_no", "second_of_day", *sql], f"{table.name} WHERE {condition}")
        for condition in record_ranges(connection, ids)
    ]
    record_id, set_no, second, *values = (np.concatenate(column) for column in zip(*parts, strict=True))
    by_id = np.argsort(ids)
    owner = by_id[np.minimum(np.searchsorted(ids[by_id], record_id), len(ids) - 1)]
    order = np.lexsort((set_no, owner))
    order = order[ids[owner[order]] == record_id[order]]
    start = (minutes["time"] - minutes["time"].astype("datetime64[D]")) / SECOND
    columns = {name: column[order] for name, column in zip(names, values, strict=True)}
    return owner[order], columns | {"second": (second - start[owner])[order]}


def _flight(minutes: Columns) -> int:
    name = str(minutes["satellite"][0])
    if not (name[1:].isascii() and name[1:].isdigit()):
        raise IonodbError(
            f"record {minutes['record_id'][0]} of ssies_minutes has the satellite {name!r}, not F8 or such"
        )
    return int(name[1:])


def _ephemeris(minutes: Columns) -> dict[str, Floats]:
    return {name: minutes[name].astype(np.float64) for name in _EPHEMERIS}


def _source(minutes: Columns) -> Source:
    return Source(minutes["record_id"] % RECORDS_PER_FILE, list(minutes["spare"]), list(minutes["trailer"]))


def stored_phase2(connection: sa.Connection, minutes: Columns) -> Phase2Minutes:
    """Rows of `ssies_minutes`, of one satellite and product, with their sets."""
    data_id = str(minutes["product"][0])
    product = PRODUCTS[data_id]
    names = [field.name for field in product.fields if field.name != "second"] + ["set_type"] * product.has_set_types
    owner, sets = _sets(connection, tables.SET_TABLES[product.name], minutes, names)
    n_sets = np.bincount(owner, minlength=len(minutes["time"]))
    return Phase2Minutes(
        _flight(minutes), minutes["time"], _ephemeris(minutes), data_id, n_sets, sets, _source(minutes)
    )


def stored_phase1(connection: sa.Connection, minutes: Columns) -> Phase1Minutes:
    """Rows of `ssies_minutes`, of one satellite, with their frames."""
    owner, frames = _sets(connection, tables.telemetry, minutes, list(WORD_OF))
    second = frames["second"]
    sound = (second >= 0) & (second < 60)
    counts = np.empty((COUNTS_A_SECOND, len(owner)), np.uint16)
    for name, word in WORD_OF.items():
        fits = (frames[name] >= 0) & (frames[name] < 512)
        counts[word] = np.where(fits, frames[name], 0)
        sound &= fits
    slots, first = np.unique(owner * 60 + np.where(sound, second, 0).astype(np.int64), return_index=True)
    if not sound.all() or len(slots) < len(owner):
        wrong = np.argmin(sound) if not sound.all() else np.setdiff1d(np.arange(len(owner)), first)[0]
        raise IonodbError(
            f"record {minutes['record_id'][owner[wrong]]} of {tables.telemetry.name} was changed: each frame needs "
            f"a second of its own within the minute, and {COUNTS_A_SECOND} counts from 0 to 511"
        )
    present = np.zeros((len(minutes["time"]), 60), bool)
    present.ravel()[slots] = True
    return Phase1Minutes(
        _flight(minutes), minutes["time"], _ephemeris(minutes), present, counts.T[first], _source(minutes)
    )


def merge_phase1(connection: sa.Connection, minutes: Columns) -> Phase1Minutes:
    """One satellite's minutes in order of time, each once, with the union of the seconds that its records have.

    The ephemeris is that of `satellite_minutes`' ranking. Where frames differ, an archive file's wins over a tape's,
    then the one from the fuller minute, then the one whose counts sort first.
    """
    found = stored_phase1(connection, minutes)
    by_rank = np.lexsort((minutes["precedence"], minutes["time"]))
    time, first = np.unique(minutes["time"][by_rank], return_index=True)
    owner, second = np.nonzero(found.present)
    slot = np.searchsorted(time, minutes["time"])[owner] * 60 + second
    by_column = [WORD_OF[column.name] for column in tables.telemetry.c if column.name in WORD_OF]  # as the view sorts
    content = np.ascontiguousarray(found.counts[:, by_column], ">u2").view(f"S{2 * COUNTS_A_SECOND}")[:, 0]
    derived, n_seconds = minutes["origin"] != tables.ARCHIVE, found.present.sum(axis=1)
    keys = (-n_seconds[owner], derived[owner], slot)
    order = np.lexsort((content, *keys) if len(time) < len(found) else keys)
    slots, winner = np.unique(slot[order], return_index=True)
    present = np.zeros((len(time), 60), bool)
    present.ravel()[slots] = True
    ephemeris = {name: values[by_rank[first]] for name, values in found.ephemeris.items()}
    return Phase1Minutes(found.flight, time, ephemeris, present, found.counts[order[winner]])


def runs(minutes: Columns, *names: str) -> list[Columns]:
    """The stretches of rows that agree in these columns."""
    count = len(minutes["time"])
    changes = np.any([minutes[name][1:] != minutes[name][:-1] for name in names], axis=0)
    starts = [0, *(np.flatnonzero(changes) + 1).tolist()] if count else []
    return [take(minutes, slice(first, last)) for first, last in zip(starts, [*starts[1:], count], strict=False)]
