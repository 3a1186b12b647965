"""Parsing Madrigal's text, and loading a day of GNSS lines of sight: Madrigal's largest holding."""

import gzip
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from ionodb.parsers.core.content import Content
from ionodb.parsers.madrigal import layout, writing
from ionodb.pipelines.formats.contract import ReadOptions, Records
from ionodb.pipelines.formats.madrigal.reader import FORMAT, TEXT

from .harness import Result, best_seconds, ionodb, real_data

_SITES, _SATELLITES = 2_500, 20
_STRINGS = {"gps_site": "S4", "sat_id": "i8", "gnss_type": "S8"}
_MEASURED = ("gdlatr", "gdlonr", "los_tec", "dlos_tec", "tec", "azm", "elm", "gdlat", "glon", "rec_bias", "drec_bias")


def _text(path: Path, name: str, n_cells: int) -> int:
    """A real download with its rows repeated. Gives its count of cells."""
    labels, _, body = gzip.decompress((real_data() / "downloads" / name).read_bytes()).partition(b"\n")
    each = len(labels.split()) * body.count(b"\n")
    with path.open("wb") as stream:
        stream.writelines([labels + b"\n", *[body] * (count := -(-n_cells // each))])
    return count * each


def _parse(path: Path) -> None:
    with path.open("rb") as stream:
        items = FORMAT.normalise(Content(path.name, stream, path.stat().st_size), TEXT, ReadOptions())
        assert sum(len(item.block) for item in items if isinstance(item, Records))


def _gnss(path: Path, n_rows: int) -> Path:
    """Every 30 s, each receiver sees each satellite. The numbers are random."""
    axes = [writing.Field(name, dtype, name, dimension=layout.AXIS) for name, dtype in _STRINGS.items()]
    fields = [*writing.prologue_fields(), writing.Field("pierce_alt", "f8", "pierce_alt"), *axes]
    fields += [writing.Field(name, "f8", name, is_error=name[0] == "d", dimension=layout.TWO_D) for name in _MEASURED]
    random, each = np.random.default_rng(0), _SITES * _SATELLITES
    with h5py.File(path, "w") as root:
        writing.write_metadata(root, fields, axes, [], [], [])
        table = writing.create_table(root, fields, n_rows // each * each)
        rows = np.zeros(each, table.dtype)
        rows["kinst"], rows["kindat"], rows["pierce_alt"], rows["gnss_type"] = 8000, 3505, 350, b"GPS     "
        rows["gps_site"] = np.repeat([f"{site:04x}" for site in range(_SITES)], _SATELLITES)
        rows["sat_id"] = np.tile(np.arange(1, _SATELLITES + 1), _SITES)
        for number in range(n_rows // each):
            start = np.array(["2018-03-17"], "datetime64[us]") + np.timedelta64(30 * number, "s")
            for name, cells in {**layout.time_columns(start, start + np.timedelta64(30, "s")), "recno": number}.items():
                rows[name] = cells
            for name in _MEASURED:
                rows[name] = random.uniform(0, 90, each).round(2)
            table[number * each : (number + 1) * each] = rows
    return path


def run(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    path, radar = folder / "table.txt", "converted/mlh170814a.000.txt.gz"
    for work, name in (("a radar's", radar), ("DMSP's, with joined columns", "text/dms_20170318_15s1.001.txt.gz")):
        count = _text(path, name, int(4e6 * scale))
        rate = count / best_seconds(lambda: _parse(path), 2) / 1e6
        yield Result(f"Parse Madrigal text: {work}", rate, "million values/s", at_least=1, detail=f"{count:,} values")
    peaks = []
    for n_cells in (10e6, 40e6):
        _text(path, radar, int(n_cells * scale))
        peaks.append(ionodb("ingest", path, "--db", folder / f"text{len(peaks)}.sqlite").peak_mb)
    detail = f"{peaks[0]:.0f} MB, then {peaks[1]:.0f} MB"
    yield Result("Memory for four times as much text", peaks[1] / peaks[0], "times", at_most=1.25, detail=detail)
    n_rows = int(20e6 * scale)
    loaded = ionodb("ingest", _gnss(folder / "los.h5", n_rows), "--db", folder / "gnss.sqlite")
    yield Result(f"Load {n_rows:,} GNSS rows into SQLite", loaded.seconds, "s")
    yield Result("Memory to load them", loaded.peak_mb, "MB", at_most=600)
