"""Synthetic CEDAR files, one in each flavour: an incoherent-scatter radar and a Fabry-Perot interferometer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....config.codes import code_table, instruments
from ....parsers.cedar import compose
from ....parsers.cedar.assemble import assemble
from ....parsers.cedar.layout import Kind
from ....parsers.cedar.mapping import general_words
from ....parsers.cedar.writers import WRITERS
from ....parsers.core.records import ASSUMED, BAD, Floats, Quantity, RecordBlock, Times

_DAY = np.datetime64("1989-03-13", "us")
_MINUTE = np.timedelta64(60_000_000, "us")
_SONDRESTROM_RADAR, _SONDRESTROM_FABRY_PEROT, _MILLSTONE_ZENITH = 80, 5480, 32
_CARDS = [b"CPURP    Synthetic sample: ionodb made up every number. Not a measurement."]


def _quantity(code: int, values: Floats, errors: Floats | None = None, quality: Floats | None = None) -> Quantity:
    marks = None if quality is None else quality.astype(np.int8)
    return Quantity(code_table("ncar")[code], np.asarray(values, float), errors, marks)


def _site(kinst: int, count: int) -> list[Quantity]:
    site = instruments()[kinst]
    return [_quantity(code, np.full(count, value)) for code, value in ((153, site.latitude), (156, site.longitude))]


def _times(first_hour: int, last_hour: int, minutes: int) -> tuple[Times, Times]:
    starts = _DAY + np.arange(60 * first_hour, 60 * last_hour, minutes) * _MINUTE
    return starts, starts + minutes * _MINUTE


def _radar(kinst: int, kindat: int, first_hour: int, last_hour: int) -> RecordBlock:
    """Looking straight up at a Chapman layer that a storm heats and lifts."""
    random = np.random.default_rng([kinst, first_hour])
    starts, ends = _times(first_hour, last_hour, 5)
    count, gates = len(starts), 110.25 + 19.5 * np.arange(26)
    height, hour = np.tile(gates, count), np.repeat((starts - _DAY) / (60 * _MINUTE), len(gates))
    storm = np.exp(-(((hour - 12) / 0.8) ** 2))
    reduced = (height - 300 - 40 * storm) / 55
    density = 3e10 + (6e11 - 2e11 * storm) * np.exp(0.5 * (1 - reduced - np.exp(-reduced)))
    ti = 300 + (800 + 500 * storm) * (1 - np.exp(-(height - 100) / 90))
    te = ti + 1300 * (1 - np.exp(-(height - 100) / 180))
    velocity = 15 * np.sin(hour * 2) + 60 * storm * (height - 110) / 500
    spread = 0.02 + 0.05 * ((height - 300) / 300) ** 2

    def noisy(values: Floats, error: Floats) -> Floats:
        return values + error * random.standard_normal(len(values))

    lost = np.where((height > 580) & (random.random(len(height)) < 0.3), np.nan, 1.0)
    echo = BAD * ((np.abs(height - 422) < 5) & (np.abs(hour % 1 - 0.5) < 0.01))  # a satellite in the beam
    vectors = [
        _quantity(110, height),
        _quantity(520, np.log10(noisy(density, density * spread)), np.log10(density * spread), echo),
        _quantity(550, noisy(ti, ti * spread) * lost, ti * spread * lost, echo),
        _quantity(560, noisy(te, te * spread) * lost, te * spread * lost, np.where(height < 120, ASSUMED, echo)),
        _quantity(580, noisy(velocity, 200 * spread) * lost, 200 * spread * lost, echo),
    ]
    pointing = [_quantity(130, np.zeros(count)), _quantity(140, np.full(count, 90.0))]
    scalars = [*_site(kinst, count), *pointing, _quantity(486, 2500 + 20 * random.standard_normal(count))]
    return RecordBlock(kinst, kindat, np.arange(count), starts, ends, np.full(count, len(gates)), scalars, vectors)


def _fabry_perot(first_hour: int, last_hour: int) -> RecordBlock:
    """Red-line winds and temperatures. As in real files, a record has a row for each time."""
    random = np.random.default_rng([_SONDRESTROM_FABRY_PEROT, first_hour])
    starts, ends = _times(first_hour, last_hour, 60)
    count, n_rows = len(starts), 10
    hour = first_hour + (np.arange(count * n_rows) + 0.5) / n_rows
    storm, error = np.exp(-(((hour - 12.3) / 1.0) ** 2)), np.full(len(hour), 12.0)
    winds = [(1410, -60 - 220 * storm), (1420, -40 - 130 * storm), (810, 1050 + 350 * storm)]
    vectors = [
        _quantity(34, hour),
        *(_quantity(code, mean + error * random.standard_normal(len(hour)), error) for code, mean in winds),
    ]
    fixed = [_quantity(code, np.full(count, value)) for code, value in ((110, 240.0), (2400, 630.0), (1010, 0.0))]
    scalars = [*_site(_SONDRESTROM_FABRY_PEROT, count), *fixed]
    rows = np.full(count, n_rows)
    return RecordBlock(_SONDRESTROM_FABRY_PEROT, 17001, np.arange(count), starts, ends, rows, scalars, vectors)


def _write(path: Path, flavour: str, block: RecordBlock, cards: Sequence[bytes]) -> Path:
    words = general_words(block)
    kind = Kind(block.kinst, block.kindat, (tuple(words.codes_1d), tuple(words.codes_2d)))
    span = (block.start[0], block.end[-1])
    contents = compose.Contents(kind, {parameter.code: parameter for parameter in words.parameters}, span)
    name = f"{instruments()[block.kinst].name} {span[0].item():%Y-%m-%d %H:%M} (synthetic)"
    texts = (compose.catalogue(block.kinst, block.kindat, name, [contents], None), compose.header(contents, None))
    with path.open("wb") as stream:
        writer = WRITERS[flavour](stream)
        for text in texts:
            writer.write_text(replace(text, cards=[*text.cards, *cards]))
        writer.write(assemble([words], np.arange(len(block))))
        writer.finish()
    return path


def write_samples(folder: Path) -> list[Path]:
    files = (
        ("son890313a.cbf", "cbf", _radar(_SONDRESTROM_RADAR, 5001, 10, 14)),
        ("mlh890313a.001", "madrigal", _radar(_MILLSTONE_ZENITH, 3408, 10, 12)),
        ("mlh890313b.blk", "blocked", _radar(_MILLSTONE_ZENITH, 3408, 12, 14)),
        ("sfp890313a.asc", "character", _fabry_perot(10, 12)),
        ("sfp890313b.unb", "unblocked", _fabry_perot(12, 14)),
    )
    return [_write(folder / name, flavour, block, _CARDS) for name, flavour, block in files]
