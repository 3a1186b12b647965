"""What Madrigal HDF5 files need beyond the shared tables."""

import sqlalchemy as sa

from ..base import View, WideSource, column, file_id, record_id, table

experiment_parameters = table(
    "madrigal_experiment_parameters",
    "The `Experiment Parameters` of each Madrigal HDF5 file: instrument, investigator, status and so on.",
    file_id(key=True),
    column("position", sa.Integer, "Place in the file's list, from 0", key=True),
    column("name", sa.Text, "Such as `instrument PI`"),
    column("value", sa.Text, "As the file gives it"),
)

prologues = table(
    "madrigal_prologues",
    "What a Madrigal HDF5 record says of its own number and time, where `records` would give something else. "
    "NULL means that it says the same.",
    record_id(),
    column("ut1_unix", sa.Double, "Start since 1970, with any fraction of a microsecond", "s"),
    column("ut2_unix", sa.Double, "End since 1970, likewise", "s"),
    column("recno", sa.Double, "Its record number"),
    *(
        column(name, sa.Double, f"The {meaning} that it gives for its middle")
        for name, meaning in {
            "year": "year",
            "month": "month",
            "day": "day",
            "hour": "hour",
            "min": "minute",
            "sec": "second",
        }.items()
    ),
)

VIEWS: list[View] = []
SOURCES: list[WideSource] = []
