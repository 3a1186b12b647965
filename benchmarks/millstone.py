"""Inputs of any size, made by repeating a real Millstone Hill experiment on other dates."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from ionodb.pipelines.ingest.inspection import inspect_file

from .harness import real_data


def _source() -> Path:
    return real_data() / "cedar-flavours" / "mlh060622a.unb"


def repeats_for(n_values: int) -> tuple[int, int]:
    """How many repeats hold at least so many values, and how many they hold. A value and its error count as one."""
    each = inspect_file(_source())["n_values"]
    count = -(-n_values // each)
    return count, count * each


def repeats(count: int, first: int = 0) -> Iterator[bytes]:
    words = np.fromfile(_source(), ">i2")
    starts = [0]
    while starts[-1] + int(words[starts[-1]]) < len(words):
        starts.append(starts[-1] + int(words[starts[-1]]))
    for number in range(first, first + count):
        day = date(1990, 1, 1) + timedelta(days=number)
        for offset in (4, 8):
            words[np.add(starts, offset)], words[np.add(starts, offset + 1)] = day.year, day.month * 100 + day.day
        yield words.tobytes()


def one_file(path: Path, count: int, first: int = 0) -> Path:
    with path.open("wb") as stream:
        stream.writelines(repeats(count, first))
    return path


def many_files(folder: Path, count: int) -> Path:
    folder.mkdir()
    for number, data in enumerate(repeats(count)):
        (folder / f"{number:05}.unb").write_bytes(data)
    return folder
