"""The first half of a CEDAR export: the data records as words, put aside while their headers are not yet known."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from ....models.base import RECORDS_PER_FILE
from ....parsers.cedar.assemble import Run, added_words, assemble, restore, split_long
from ....parsers.cedar.compose import EXTENT_CARDS, Contents
from ....parsers.cedar.decode import KeptPrologue
from ....parsers.cedar.encode import NativeEncoder
from ....parsers.cedar.layout import Kind, Members, alike
from ....parsers.cedar.madrec import for_madrec, has_code
from ....parsers.cedar.mapping import LocalCodes, Tally, general_words, targets
from ....parsers.cedar.meaning import TABLES, merged_ratios
from ....parsers.cedar.records import LARGEST_WORD, LPROL, PROLOGUE_WORDS
from ....parsers.cedar.words import decode
from ....parsers.cedar.writers import WRITERS
from ....parsers.core.records import Integers, RecordBlock, WordBlock
from ...derive.catalogue import MODELLED
from ...derive.catalogue import parameters as derived_parameters
from ...derive.flags import with_grades_described
from ...formats.cedar.reader import FORMAT as CEDAR
from ...formats.registry import readers
from ...selection.selected import Batch, SourceFile
from ..job import ExportJob
from .stored import Origins, stored_prologues, stored_words

_MOST_COMMENTS = 100


@dataclass
class HeaderScope:
    """Records of one experiment that one header describes."""

    experiment_id: int
    source: SourceFile
    """Of its first record."""
    contents: Contents


@dataclass(frozen=True)
class Piece:
    run: Run
    record_ids: Integers
    groups: Integers
    """Each record's place in `Spool.groups`."""


def _extents(block: WordBlock, contents: Contents, members: Members) -> Iterator[tuple[int, float, float]]:
    ratios = merged_ratios(contents.parameters)
    for code in EXTENT_CARDS:
        parameter = contents.parameters.get(code)
        if not parameter or not parameter.scale or parameter.code_table not in TABLES:
            continue
        is_2d = code in block.codes_2d
        codes, words = (list(block.codes_2d), block.words_2d) if is_2d else (list(block.codes_1d), block.words_1d)
        if code not in codes:
            continue
        increments = words[:, codes.index(code + 1)] if code in ratios and code + 1 in codes else None
        values = decode(
            code, parameter.scale, words[:, codes.index(code)], increments, 1 if increments is None else ratios[code]
        )
        if len(members) < len(block.record_id):
            chosen = np.zeros(len(block.record_id), bool)
            chosen[members] = True
            values = values[np.repeat(chosen, block.n_rows) if is_2d else chosen]
        if not np.isnan(values).all():
            yield code, float(np.nanmin(values)), float(np.nanmax(values))


class Spool:
    def __init__(self, job: ExportJob, origins: Origins, stream: IO[bytes]) -> None:
        self._job, self._origins, self._stream = job, origins, stream
        self._sources = {source.id: source for source in job.selected.files}
        self._numbers: dict[object, int] = {}
        self._n_pieces = 0
        self.groups: list[HeaderScope] = []
        self.tally, self.local = Tally(), LocalCodes()
        self.n_split = self.n_shortened = 0
        self.stand_ins: dict[tuple[str, int], int] = {}
        """The word that is written for a KINST or KINDAT that 16 bits cannot hold."""

    def fill(self) -> None:
        if not self._job.madrigal.is_asked:
            self._size_local_codes()
        for batch in self._job.selected.batches():
            if made := list(self._word_blocks(batch)):
                blocks, by_products = zip(*made, strict=True)
                pickle.dump(self._piece(batch, blocks, by_products), self._stream, pickle.HIGHEST_PROTOCOL)
                self._n_pieces += 1

    def pieces(self) -> Iterator[Piece]:
        self._stream.seek(0)
        return (pickle.load(self._stream) for _ in range(self._n_pieces))

    def _size_local_codes(self) -> None:
        """A local code's scale must suit all its values, so the files that need one are read an extra time."""
        selected, needy, judged = self._job.selected, set(), {}
        for group in selected.groups:
            source = self._sources.get(group.file_id)
            if source and source.reader != CEDAR.name and not readers()[source.reader].to_words:
                if group.layout_id not in judged:
                    judged[group.layout_id] = None in targets(
                        [c.parameter for c in selected.layouts[group.layout_id].columns]
                    )
                if judged[group.layout_id]:
                    needy.add(source.id)
        for batch in selected.batches([source for source in selected.files if source.id in needy]):
            for block in batch.blocks:
                self.local.observe(with_grades_described(block, block))

    def _encoder(self, batch: Batch) -> Callable[[RecordBlock], Iterable[WordBlock]]:
        selected, to_words = self._job.selected, batch.reader.to_words
        if batch.reader.name == CEDAR.name:
            stored = stored_words(selected.connection, batch.record_ids)
            return NativeEncoder(stored, self.local, self.tally, not selected.selection.parameters).word_blocks
        if to_words:
            return lambda block: to_words(selected.connection, block, selected.settings)
        return lambda block: [general_words(with_grades_described(block, block), self.local, self.tally)]

    def _word_blocks(self, batch: Batch) -> Iterator[tuple[WordBlock, bool]]:
        """Each with whether it is a by-product."""
        encode, madrigal = self._encoder(batch), self._job.madrigal
        for block in batch.blocks:
            for words in encode(madrigal.without_condemned(block, has_code) if madrigal.is_asked else block):
                self._job.report.unfit += words.unfit if batch.reader.to_words else 0  # the others are in the tally
                kept = self._for_madrigal(words) if madrigal.is_asked else words
                if kept and len(kept.record_id):
                    yield self._described(kept), block.by_product

    def _for_madrigal(self, block: WordBlock) -> WordBlock | None:
        account = self._job.madrigal
        made, left_out, moved = for_madrec(block, self.tally)
        account.leave_out(left_out)
        account.moved |= {f"{old.mnemonic} {old.code} as {new.mnemonic} {new.code}": None for old, new in moved.items()}
        self.tally.forget({p.mnemonic for p in left_out} - {p.mnemonic for p in made.parameters})
        if not made.parameters:
            account.n_emptied += len(block.record_id)
            return None
        said = f"Left out, since Madrigal would misread them: {', '.join(p.mnemonic for p in left_out)}."
        return replace(made, comments=[*made.comments, said]) if left_out else made

    def _described(self, block: WordBlock) -> WordBlock:
        codes = {parameter.code for parameter in block.parameters}
        said = [
            f"{name.upper()} is derived where the source does not hold it: {origin}."
            for name, origin in self._job.selected.account.origins().items()
            if name in MODELLED and derived_parameters()[name].code in codes
        ]
        return self._with_short_codes(replace(block, comments=[*block.comments, *said]))

    def _with_short_codes(self, block: WordBlock) -> WordBlock:
        for name, code in (("KINST", block.kinst), ("KINDAT", block.kindat)):
            if abs(code) > LARGEST_WORD:
                word = self.stand_ins.setdefault((name, code), LARGEST_WORD - len(self.stand_ins))
                comments = [*block.comments, f"{name} {word} stands for {code}, which 16 bits cannot hold."]
                block = replace(block, comments=comments, **{name.lower(): word})  # type: ignore[arg-type]
        return block

    def _kept_prologues(self, batch: Batch) -> dict[int, KeptPrologue]:
        """Dummy words say nothing, so only whole files keep them. Madrigal's library reads no long text prologue."""
        selected = self._job.selected
        kept = stored_prologues(selected.connection, batch.record_ids) if batch.reader.name == CEDAR.name else {}
        if self._job.format == "character":
            selected_ids = set(batch.record_ids.tolist())
            self.n_shortened += sum(
                len(k.prologue or b"") > 2 * PROLOGUE_WORDS for key, k in kept.items() if key in selected_ids
            )
            return {
                key: KeptPrologue(key, k.prologue and k.prologue[: 2 * PROLOGUE_WORDS], None) for key, k in kept.items()
            }
        is_whole = selected.whole_files and not self._job.madrigal.is_asked
        return kept if is_whole else {key: replace(k, dummy=None) for key, k in kept.items()}

    def _group_numbers(self, block: WordBlock, experiments: Integers, by_product: bool) -> Integers:
        codes = (tuple(map(int, block.codes_1d)), tuple(map(int, block.codes_2d)))
        kind, used = Kind(int(block.kinst), int(block.kindat), codes), {abs(code) for array in codes for code in array}
        parameters = {parameter.code: parameter for parameter in block.parameters if parameter.code in used}
        numbers = np.empty(len(experiments), np.int64)
        for members in alike(experiments):
            experiment_id = int(experiments[members[0]])
            start, end = block.start[members], block.end[members]
            span = (start.min(), max(start.max(), end.max()))
            key = (experiment_id, kind, tuple(parameters.values()), by_product)
            number = self._numbers.setdefault(key, len(self.groups))
            if number == len(self.groups):
                source = self._sources[int(block.record_id[members[0]]) // RECORDS_PER_FILE]
                self.groups.append(HeaderScope(experiment_id, source, Contents(kind, parameters, span, by_product)))
            numbers[members], contents = number, self.groups[number].contents
            contents.span = (min(contents.span[0], span[0]), max(contents.span[1], span[1]))
            if len(contents.comments) < _MOST_COMMENTS:
                contents.comments |= dict.fromkeys(block.comments)
            for code, least, most in _extents(block, contents, members):
                low, high = contents.extents.get(code, (least, most))
                contents.extents[code] = (min(low, least), max(high, most))
        return numbers

    def _piece(self, batch: Batch, whole: Sequence[WordBlock], by_products: Sequence[bool]) -> Piece:
        kept, most_words = self._kept_prologues(batch), WRITERS[self._job.format].most_words
        blocks = []
        for block in whole:
            added = (
                np.array([added_words(kept[key]) if key in kept else 0 for key in block.record_id.tolist()])
                if kept
                else 0
            )
            blocks.append(split_long(block, most_words - added))
            self.n_split += len(blocks[-1].record_id) - len(block.record_id)

        ids, by_id = np.concatenate([block.record_id for block in blocks]), np.argsort(batch.record_ids)
        order = np.argsort(by_id[np.searchsorted(batch.record_ids[by_id], ids)], kind="stable")
        experiments = np.split(self._origins.experiments_of(ids), np.cumsum([len(b.record_id) for b in blocks])[:-1])
        groups = np.concatenate(list(map(self._group_numbers, blocks, experiments, by_products)))[order]
        run, ids = assemble(blocks, order), ids[order]
        if kept:
            run = restore(run, {place: kept[key] for place, key in enumerate(ids.tolist()) if key in kept})
            for number, lprol in set(zip(groups.tolist(), run.prologues()[:, LPROL].tolist(), strict=True)):
                self.groups[number].contents.lprol = max(self.groups[number].contents.lprol, lprol)
        return Piece(run, ids, groups)
