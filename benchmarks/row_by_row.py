"""Baseline: an unblocked CEDAR file parsed value by value, and stored by pandas' `to_sql` with no key or index."""

import struct
import sys
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from ionodb.config.codes import code_table
from ionodb.models.engines import Database

Row = tuple[int, int, int, float, float | None]
_MISSING = -32767


def _values(record: int, row: int, codes: Sequence[int], words: Sequence[int]) -> Iterator[Row]:
    table, by_code = code_table("madrigal2"), dict(zip(codes, words, strict=True))
    for code, word in by_code.items():
        if code < 0 or word == _MISSING or table[code].is_increment:
            continue
        scale, error, following = table[code].scale or 1, by_code.get(-code, _MISSING), table.get(code + 1)
        value = word * scale
        if following and following.is_increment and code + 1 in by_code:
            value += by_code[code + 1] * (following.scale or 1)
        yield record, row, code, value, None if error == _MISSING else error * scale


def _rows(data: bytes) -> Iterator[Row]:
    offset = record = 0
    while offset < len(data):
        words = struct.unpack_from(f">{struct.unpack_from('>h', data, offset)[0]}h", data, offset)
        if words[1] == 1002:
            prologue, n_1d, n_2d, n_rows = words[12:16]
            table = prologue + 2 * n_1d
            yield from _values(record, -1, words[prologue : prologue + n_1d], words[prologue + n_1d : table])
            for row in range(n_rows):
                first = table + n_2d * (row + 1)
                yield from _values(record, row, words[table : table + n_2d], words[first : first + n_2d])
        offset, record = offset + 2 * len(words), record + 1


def main(source: Path, target: str) -> None:
    rows = _rows(source.read_bytes())
    with sa.create_engine(Database(target).url).begin() as connection:
        while chunk := list(islice(rows, 200_000)):
            frame = pd.DataFrame(chunk, columns=["record_no", "row_no", "code", "value", "error"])
            frame.to_sql("measurements", connection, if_exists="append", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
