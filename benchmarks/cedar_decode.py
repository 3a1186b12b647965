"""Decoding and scaling CEDAR files in memory: all that the reader does, both of its passes included."""

import io
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, best_seconds, real_data
from ionodb.parsers.cedar.assemble import Run
from ionodb.parsers.cedar.writers import WRITERS
from ionodb.parsers.core.content import Content
from ionodb.pipelines.formats.cedar.reader import FORMAT
from ionodb.pipelines.formats.contract import Item, ReadOptions, Records

_WORDS = 20_000_000
# Flavour, source and target. Chatanika's records are short, and have no target.
_CASES = (
    ("cbf", "mlh060622a", 40),
    ("blocked", "mlh060622a", 40),
    ("unblocked", "mlh060622a", 40),
    ("madrigal", "mlh060622a", 40),
    ("character", "mlh060622a", 15),
    ("cbf", "cht811025a", None),
    ("character", "cht811025a", None),
)


def repeated(name: str, flavour: str, n_words: int = _WORDS) -> bytes:
    """The records of a real file that has no headers, over and over."""
    words = np.fromfile(real_data() / "cedar-flavours" / f"{name}.unb", ">i2").astype(np.int16)
    bounds = [0]
    while bounds[-1] < len(words):
        bounds.append(bounds[-1] + int(words[bounds[-1]]))
    stream = io.BytesIO()
    writer = WRITERS[flavour](stream)
    for _ in range(n_words // len(words)):
        writer.write(Run(words, np.array(bounds)))
    writer.finish()
    return stream.getvalue()


def _items(data: bytes) -> Iterator[Item]:
    content = Content.of(data)
    return FORMAT.normalise(content, FORMAT.detect(content) or "", ReadOptions())


def _count(data: bytes) -> tuple[int, int]:
    """Values and errors. Missing ones and increments are decoded too, and are not counted."""
    values = errors = 0
    for block in (item.block for item in _items(data) if isinstance(item, Records)):
        values += block.count_values()
        listed = (quantity.errors for quantity in (*block.scalars, *block.vectors))
        errors += sum(int(np.count_nonzero(~np.isnan(numbers))) for numbers in listed if numbers is not None)
    return values, errors


def run(folder: Path) -> list[Result]:
    results = []
    for flavour, name, target in _CASES:
        data = repeated(name, flavour)
        values, errors = _count(data)
        seconds = best_seconds(lambda data=data: deque(_items(data), maxlen=0))  # type: ignore[misc]
        work = f"decode and scale CEDAR, {flavour}" + ("" if target else ", short records")
        detail = f"{name} repeated: {values:,} values and {errors:,} errors in {seconds:.2f} s"
        results.append(
            Result(work, (values + errors) / seconds / 1e6, "million values/s", at_least=target, detail=detail)
        )
    return results
