"""Many small EISCAT files: whole `ingest` processes, against one process with `loadmat` and `to_sql`."""

import bz2
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import datetime, timedelta
from itertools import cycle
from pathlib import Path

from .harness import Result, baseline, ionodb, real_data

_FIRST = datetime(2021, 6, 1)
_STEP = timedelta(seconds=60)
_FEW, _EVERY = 1000, 4  # of more files than these few, the baseline reads every fourth
_DUMP_TIME_AT = 28  # after the header and name of d_parbl


def _fields(time: datetime) -> tuple[int, ...]:
    return tuple(time.timetuple()[:6])


def _name(end: datetime) -> str:
    return f"{int((end - datetime(end.year, 1, 1)).total_seconds()):08d}.mat"


def _result_at(source: Path, end: datetime) -> tuple[str, bytes]:
    """The same bytes, compressed or not, but for r_time."""
    data, pieces, at = source.read_bytes(), [], 128
    times = struct.pack("<12d", *(n for pair in zip(_fields(end - _STEP), _fields(end), strict=True) for n in pair))
    r_time = struct.pack("<12I8s2I", 14, 152, 6, 8, 6, 0, 5, 8, 2, 6, 1, 6, b"r_time", 9, 96) + times
    while at < len(data):
        kind, size = struct.unpack_from("<2I", data, at)
        piece = data[at : at + 8 + size]
        plain = zlib.decompress(piece[8:]) if kind == 15 else piece
        pieces.append(r_time if plain[48:56] == b"r_time\0\0" else piece)
        at += 8 + size
    return _name(end), data[:128] + b"".join(pieces)


def _dump_at(source: Path, end: datetime) -> tuple[str, bytes]:
    data = bytearray(bz2.decompress(source.read_bytes()))
    struct.pack_into("<6d", data, _DUMP_TIME_AT, *_fields(end))
    return f"{_name(end)}.bz2", bz2.compress(data)


def _baseline_seconds(folder: Path, files: Path) -> float:
    """It takes one file after another, so a sample tells the time of all. Its start counts once."""
    listed, some = sorted(files.iterdir()), folder / "some"
    some.mkdir()
    start = baseline("eiscat_baseline", some, folder / "none.sqlite").seconds
    chosen = listed[::_EVERY] if len(listed) > _FEW else listed
    for path in chosen:
        (some / path.name).hardlink_to(path)
    each = (baseline("eiscat_baseline", some, folder / "baseline.sqlite").seconds - start) / len(chosen)
    return start + each * len(listed)


def _compare(
    folder: Path, sources: Sequence[Path], count: int, retime: Callable[[Path, datetime], tuple[str, bytes]]
) -> tuple[float, str]:
    """Each copy has a time of its own, so that none is passed over as known."""
    files = folder / "files"
    files.mkdir(parents=True)
    for number, source in zip(range(count), cycle(sources)):
        name, content = retime(source, _FIRST + number * _STEP)
        (files / name).write_bytes(content)
    theirs = _baseline_seconds(folder, files)
    ours = ionodb("ingest", files, "--db", folder / "ours.sqlite")
    with closing(sqlite3.connect(folder / "ours.sqlite")) as connection:
        (loaded,) = connection.execute("SELECT count(*) FROM files WHERE status = 'loaded'").fetchone()
    if loaded != count:
        raise RuntimeError(f"only {loaded} of {count} files were loaded")
    shutil.rmtree(folder)
    return theirs / ours.seconds, f"{ours.seconds:.1f} s against {theirs:.1f} s, {ours.peak_mb:.0f} MB"


def run(folder: Path, n_results: int = 5000, n_dumps: int = 500) -> list[Result]:
    """A result's cost is mostly in its power profile, which is about 500 rows today and over 3,000 for `arc1`."""
    data = real_data()
    cases = (
        (f"{n_results:,} GUISDAP results, beata and bella", "guisdap/v9*/*.mat", n_results, _result_at, 3.0),
        (f"{n_results:,} GUISDAP results, arc1", "guisdap/v8*/*.mat", n_results, _result_at, 3.0),
        (f"{n_dumps:,} .bz2 dumps", "eiscat-dumps/*/*.bz2", n_dumps, _dump_at, 1.6),
    )
    results = []
    for work, pattern, count, retime, target in cases:
        ratio, detail = _compare(folder / "eiscat", sorted(data.glob(pattern)), count, retime)
        results.append(Result(work, ratio, "times faster", at_least=target, detail=detail))
    return results
