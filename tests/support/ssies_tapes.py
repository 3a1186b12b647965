"""What the tests of tapes share. Times are seconds from the start of 1989-03-13."""

from datetime import timedelta

import numpy as np

from ionodb.config.settings import Settings
from ionodb.config.settings.ssies_tapes import TapeSettings
from ionodb.config.ssies_calibration import EXAMPLE
from ionodb.pipelines.formats.ssies.arrays import read_telemetry
from ionodb.pipelines.formats.ssies.tapes.samples import DAY, pack_tape
from ionodb.pipelines.reduce.run import read_calibration
from ionodb.pipelines.store.database import reading
from tests.support.helpers import rows

NOON = 43200
CALIBRATION = read_calibration(str(EXAMPLE))


def moment(second):
    return DAY + timedelta(seconds=second)


def as_seconds(times):
    return (np.array(times, "M8[s]") - np.datetime64(DAY, "s")).astype(np.int64)


def write_tape(path, *playbacks, **options):
    path.write_bytes(pack_tape(playbacks, **options))
    return path


def tape_settings(**values):
    return Settings(tapes=TapeSettings(**values))


def frames_of(records):
    """A view as (records, frames, words)."""
    return records[:, 28:1948].reshape(len(records), 60, 32)


def telemetry(database, satellite="F9"):
    with reading(database) as connection:
        found = read_telemetry(connection, satellite)
    return as_seconds(found.time), found.counts


def counts(database, kind):
    return dict(rows(database, "SELECT reason, SUM(n) FROM ssies_tape_counts WHERE kind = :kind GROUP BY 1", kind=kind))


def columns(database, names, source, order="time"):
    """The times of F9's rows, and then one array for each name."""
    found = rows(database, f"SELECT time, {names} FROM {source} WHERE satellite = 'F9' ORDER BY {order}")
    time, *values = zip(*found, strict=True)
    return as_seconds(time), *(np.array(column, float) for column in values)
