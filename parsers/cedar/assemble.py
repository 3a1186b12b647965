"""Putting blocks of words together as logical records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...config.errors import IonodbError
from ..core.records import Integers, WordBlock
from .decode import KeptPrologue
from .records import (
    BINARY_KREC,
    DATA,
    END,
    LPROL,
    LTOT,
    MPAR,
    NROW,
    PROLOGUE_WORDS,
    START,
    Words,
    decode_times,
    encode_times,
    runs,
    windows,
)


@dataclass(frozen=True)
class Run:
    """Data records in the binary version, one after another."""

    words: Words
    bounds: Integers
    """Where each begins, and last, where they end."""

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def part(self, first: int, last: int) -> "Run":
        bounds = self.bounds[first : last + 1]
        return Run(self.words[bounds[0] : bounds[-1]], bounds - bounds[0])

    def prologues(self) -> Integers:
        return windows(self.words, PROLOGUE_WORDS)[self.bounds[:-1]].astype(np.int64)


def split_long(block: WordBlock, most_words: Integers | int) -> WordBlock:
    """A record that is too long becomes several, with the same times and 1-D values and a share of the rows each."""
    jpar, mpar = len(block.codes_1d), len(block.codes_2d)
    room = np.broadcast_to(most_words - (PROLOGUE_WORDS + 2 * jpar + mpar), len(block.record_id))
    if (room < mpar * (block.n_rows > 0)).any():
        raise IonodbError(f"records with {jpar} 1-D and {mpar} 2-D codes are too wide for a CEDAR record")
    most_rows = np.maximum(room // max(mpar, 1), 1)
    if not mpar or (block.n_rows <= most_rows).all():
        return block
    parts = np.maximum(-(-block.n_rows // most_rows), 1)
    owner = np.repeat(np.arange(len(parts)), parts)
    n_rows = np.minimum(block.n_rows[owner] - runs(parts * 0, parts) * most_rows[owner], most_rows[owner])
    repeated = {name: getattr(block, name)[owner] for name in ("record_id", "start", "end", "words_1d")}
    return replace(block, n_rows=n_rows, **repeated)


def _lengths(block: WordBlock) -> Integers:
    lengths: Integers = PROLOGUE_WORDS + 2 * len(block.codes_1d) + len(block.codes_2d) * (block.n_rows + 1)
    return lengths


def _fill(words: Words, starts: Integers, block: WordBlock) -> None:
    jpar, mpar = len(block.codes_1d), len(block.codes_2d)
    fixed = [0, BINARY_KREC[DATA], block.kinst, block.kindat, *[0] * 8, PROLOGUE_WORDS, jpar, mpar, 0]
    heads = np.tile(np.array([*fixed, *block.codes_1d, *[0] * jpar, *block.codes_2d], np.int16), (len(starts), 1))
    heads[:, LTOT], heads[:, START], heads[:, END] = _lengths(block), encode_times(block.start), encode_times(block.end)
    heads[:, PROLOGUE_WORDS + jpar : PROLOGUE_WORDS + 2 * jpar] = block.words_1d.reshape(len(starts), jpar)
    if mpar:
        heads[:, NROW] = block.n_rows
        windows(words, mpar)[runs(starts + heads.shape[1], block.n_rows, mpar)] = block.words_2d.reshape(-1, mpar)
    windows(words, heads.shape[1])[starts] = heads


def assemble(blocks: Sequence[WordBlock], order: Integers) -> Run:
    """The blocks' records, none too long. `order` lists them as they are to stand, counting block after block."""
    bounds = np.r_[0, np.cumsum(np.concatenate([_lengths(block) for block in blocks])[order])]
    starts = np.empty(len(order), np.int64)
    starts[order] = bounds[:-1]
    words, first = np.empty(bounds[-1], np.int16), 0
    for block in blocks:
        _fill(words, starts[first : first + len(block.record_id)], block)
        first += len(block.record_id)
    return Run(words, bounds)


def added_words(kept: KeptPrologue) -> int:
    return max(len(kept.prologue or b"") // 2 - PROLOGUE_WORDS, 0) + len(kept.dummy or b"") // 2


def restore(run: Run, kept: Mapping[int, KeptPrologue]) -> Run:
    """Give records, by their place in the run, the words of their own again; their times only if these still hold."""
    if not kept:
        return run
    places = np.array(sorted(kept))
    entries, starts = [kept[place] for place in places.tolist()], run.bounds[places]
    words, prologues = run.words.copy(), run.prologues()[places]
    old = [np.frombuffer(entry.prologue or b"", ">i2") for entry in entries]
    sources = np.array([own[:PROLOGUE_WORDS] if len(own) else new for own, new in zip(old, prologues, strict=True)])
    for fields in (START, END):
        same = decode_times(sources[:, fields]) == decode_times(prologues[:, fields])
        prologues[same, fields] = sources[same, fields]
    rowless = (prologues[:, MPAR] == 0) & (sources[:, MPAR] == 0)
    prologues[rowless, NROW] = sources[rowless, NROW]

    added = [
        part
        for own, entry in zip(old, entries, strict=True)
        for part in (own[PROLOGUE_WORDS:], np.frombuffer(entry.dummy or b"", ">i2"))
    ]
    counts = np.array([len(part) for part in added]).reshape(-1, 2)
    prologues[:, LTOT] += counts.sum(axis=1)
    prologues[:, LPROL] += counts[:, 0]
    windows(words, PROLOGUE_WORDS)[starts] = prologues
    at = np.column_stack([starts + PROLOGUE_WORDS, run.bounds[places + 1]]).ravel()
    growth = np.zeros(len(run.bounds), np.int64)
    growth[places + 1] = counts.sum(axis=1)
    return Run(np.insert(words, np.repeat(at, counts.ravel()), np.concatenate(added)), run.bounds + np.cumsum(growth))
