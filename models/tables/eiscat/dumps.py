"""EISCAT's raw dumps: the parameter block, decoded and as read."""

from typing import Any

import sqlalchemy as sa

from ....config.eiscat import BIT_FIELDS, CONTROLLER_STARTS, ENTRIES
from ...base import UtcTime, WideSource, column, record_id, table
from .shared import POINTING_CELLS, timed_view

_KINDS = {float: sa.Double, int: sa.Integer, bool: sa.Boolean, str: sa.Text}


def _entry_columns() -> list[sa.Column[Any]]:
    """One column a name, though its entry's number may differ between systems."""
    places: dict[str, list[str]] = {}
    for entry in ENTRIES:
        places.setdefault(entry.name, []).append(" ".join([*map(str.upper, entry.systems), f"entry {entry.number}"]))
    return [
        column(name, _KINDS[entry.kind], f"{entry.description} ({'; '.join(places[name])})", entry.unit)
        for name, entry in {entry.name: entry for entry in ENTRIES}.items()
    ]


def _sample_columns(prefix: str, what: str) -> list[sa.Column[Any]]:
    return [
        column(f"{prefix}_shape", sa.Text, f"Dimensions of the {what} as stored, such as `31652x1`"),
        column(f"{prefix}_type", sa.Text, "Their type as stored, such as `complex float32`"),
        column(f"{prefix}_length", sa.BigInteger, "How many complex numbers they are"),
        column(f"{prefix}_mean_power", sa.Double, "The mean of their squared magnitudes", "unscaled"),
    ]


dumps = table(
    "eiscat_dump_entries",
    "Decoded parameter blocks. Query `eiscat_dumps`; correct a value here.",
    record_id(),
    column("antenna", sa.Text, "`32m`, `42m`, `32p`, `vhf`, `uhf`, `kir` or `sod`"),
    column("system", sa.Text, "`esr`, `uhf`, `vhf` or `remote`: it decides what the entries from 65 on mean"),
    column("experiment_name", sa.Text, "The whole of d_ExpInfo, such as `kst0 taro_any_1.00_CP`"),
    column("pulse_code", sa.Text, "The first part of the experiment's name, such as `taro`"),
    column("old_block", sa.Boolean, "The block has the form from before 2000; its calibration_k is then assumed"),
    column("frequency_hz", sa.Double, "The first receiver frequency that is positive", "Hz"),
    *_entry_columns(),
    *(column(bits.name, _KINDS[type(bits.meanings[0])], bits.description, bits.unit) for bits in BIT_FIELDS),
    *(column(name, UtcTime, f"Start of radar controller {n}") for n, name in enumerate(CONTROLLER_STARTS, 1)),
    column("correlator_status", sa.Integer, "The status word d_status of older dumps"),
    column("status_word", sa.Integer, "Status word of an old block. If it is odd or 64, power_w is NULL"),
    column("controller_program", sa.Integer, "Radar controller program of an old block"),
    *(
        column(f"{half}_{angle}", sa.Double, f"In an old VHF block, the {angle} of the antenna's {half} half", "deg")
        for half in ("west", "east")
        for angle in ("elevation", "azimuth")
    ),
    *_sample_columns("data", "correlator data"),
    *_sample_columns("raw", "raw samples"),
)

parameter_blocks = table(
    "eiscat_parameter_blocks",
    "Each dump's d_parbl as read, one row an entry, -1 included.",
    record_id(),
    column("entry", sa.Integer, "Number in the block, from 1", key=True),
    column("value", sa.Double, "Its value"),
)

VIEWS = [
    timed_view(
        "eiscat_dumps",
        "Raw dumps, one row each. An entry is NULL where it is -1, belongs to another system, or did not yet exist.",
        dumps,
    )
]
SOURCES = [WideSource(dumps.name, POINTING_CELLS, row_no=None)]
