"""Exporting to the five CEDAR flavours."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....parsers.cedar.layout import alike
from ....parsers.cedar.madrec import is_read_rightly
from ....parsers.cedar.meaning import TABLES, Meaning, merged_ratios, same_meaning
from ....parsers.cedar.records import END, KINDAT, KINST, LPROL, LTOT, START, TextRecord, decode_times
from ....parsers.cedar.survey import Survey, middles
from ....parsers.cedar.writers import WRITERS, Writer
from ...formats.cedar.reader import FORMAT as CEDAR
from ..for_madrigal import runs_backwards
from ..job import ExportJob
from .spool import HeaderScope, Piece, Spool
from .stored import Origins
from .texts import ComposedTexts, Placed, StoredTexts

_HELD_BYTES = 2**25
_MOST_LISTED = 12


class _Output:
    """Writes records, and surveys them as a reader would, to learn whether they would be read as they are meant."""

    def __init__(self, writer: Writer, groups: list[HeaderScope]) -> None:
        self._writer, self._groups, self._survey = writer, groups, Survey()
        self._probes: dict[int, list[tuple[int, np.datetime64]]] = {}
        """The number and time of each group's first and last record."""
        self.n_records = self.n_texts = 0
        self.first_prologue: list[int] = []
        self.first_is_padded = self.runs_backwards = False
        self._last_start = np.empty(0, "datetime64[us]")

    def add_text(self, text: TextRecord) -> int:
        """Gives the number of records that it took."""
        parts = self._writer.fit(text)
        for part in parts:
            if not self.first_prologue:
                self.first_prologue, self.first_is_padded = list(part.prologue), bool(part.dummy)
            self._writer.write_text(part)
            self._survey.add_text(replace(part, number=self.n_records + self.n_texts))
            self.n_texts += 1
        return len(parts)

    def add(self, piece: Piece, texts: Placed) -> None:
        prologues, numbers = piece.run.prologues(), self.n_records + self.n_texts + np.arange(len(piece.run))
        shifts, first = np.zeros(len(numbers) + 1, np.int64), 0
        for place, text in [*sorted(texts, key=lambda placed: placed[0]), (len(numbers), None)]:
            if place > first:
                if not self.first_prologue:
                    self.first_prologue = prologues[0].tolist()
                    lprol, jpar, mpar, nrow = self.first_prologue[LPROL:]
                    self.first_is_padded = self.first_prologue[LTOT] > lprol + 2 * jpar + mpar * (nrow + 1)
                self._writer.write(piece.run.part(first, place))
                self.n_records += place - first
            first = place
            shifts[place] += self.add_text(text) if text else 0
        numbers += np.cumsum(shifts[:-1])
        starts = decode_times(prologues[:, START])
        self.runs_backwards |= runs_backwards(self._last_start, starts)
        self._last_start = starts[-1:]
        times = middles(starts, decode_times(prologues[:, END]))
        for members in alike(piece.groups):
            number = int(piece.groups[members[0]])
            self._survey.add_data(self._groups[number].contents.kind, numbers[members], starts[members])
            ends = [(int(numbers[member]), times[member]) for member in members[[0, -1]]]
            self._probes[number] = [self._probes.get(number, ends)[0], ends[1]]

    def misread(self) -> Iterator[tuple[HeaderScope, list[int]]]:
        """The groups, and their codes, that would mean something else when ingested again.

        A group with no such code would be taken for a by-product, or no longer for one.
        """
        for number, probes in self._probes.items():
            group = self._groups[number]
            numbers, times = (np.array(column) for column in zip(*probes, strict=True))
            read = [meaning for meaning, _ in self._survey.meanings(group.contents.kind, numbers, times)]
            codes = sorted({code for meaning in read for code in _changed(group, meaning)})
            if codes or any(meaning.by_product != group.contents.by_product for meaning in read):
                yield group, codes

    def faults_for_madrigal(self) -> Iterator[str]:
        """What Madrigal's library asks of a first record, and the source does not give."""
        prologue = self.first_prologue
        if prologue and (prologue[KINST] < 1 or prologue[KINDAT] < 1):
            yield f"has KINST {prologue[KINST]} and KINDAT or MODEXP {prologue[KINDAT]}"
        if prologue and not decode_times(np.array([prologue[START]])) <= decode_times(np.array([prologue[END]])):
            yield "has no valid period"
        if self.first_is_padded:
            yield "ends in dummy words"


def _changed(group: HeaderScope, read: Meaning) -> Iterator[int]:
    meant = group.contents.parameters
    ratios = merged_ratios(meant)
    for code, parameter in meant.items():
        merged_alike = ratios.get(code) == read.layout.ratios.get(code)
        is_added = code - 1 in ratios and code - 1 in read.layout.ratios
        if not merged_alike or not (is_added or same_meaning(parameter, read.parameters[code])):
            yield code


def _write_once(job: ExportJob, path: Path, origins: Origins, spool: Spool, verbatim: set[int]) -> _Output:
    stored = StoredTexts(job.selected, verbatim)
    described = {n: group for n, group in enumerate(spool.groups) if job.headers and group.source.id not in verbatim}
    composed = ComposedTexts(origins, described)
    with path.open("wb") as stream:
        writer = WRITERS[job.format](stream)
        output = _Output(writer, spool.groups)
        for piece in spool.pieces():
            output.add(piece, stored.within(piece) + composed.within(piece))
        for text in stored.rest():
            output.add_text(text)
        writer.finish()
    return output


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def _counts(counts: Counter[str]) -> str:
    return _listed([f"{name} ({count:,})" for name, count in (+counts).most_common()])


def _misread_notes(job: ExportJob, misread: list[tuple[HeaderScope, list[int]]]) -> Iterator[str]:
    if not job.headers and (kindats := {g.contents.kind.kindat for g, _ in misread if g.contents.by_product}):
        yield (
            f"only a header can tell that KINDAT {_listed(list(map(str, sorted(kindats))))} is a rawer form of other "
            "records: ingested again, it would add rows to plasma. To keep its meaning, export without --no-headers"
        )
    if codes := sorted({code for _, listed in misread for code in listed}):
        tables = {g.contents.parameters[code].code_table for g, listed in misread for code in listed}
        remedies = [f"ingest it with --code-table {min(tables)}"] if len(tables) == 1 and tables <= set(TABLES) else []
        remedies += [] if job.headers else ["export without --no-headers"]
        remedy = f" To keep their meaning, {' or '.join(remedies)}" if remedies else ""
        yield (
            f"nothing in this file tells what code {_listed(list(map(str, codes)))} means: "
            f"read again, its values would be taken for something else, or left unscaled.{remedy}"
        )


def _spool_notes(job: ExportJob, spool: Spool) -> Iterator[str]:
    tally = spool.tally
    if tally.unfit.total():
        yield f"did not fit a 16-bit word, and went out as missing: {_counts(tally.unfit)}"
    if tally.rounded.total():
        yield f"rounded to the scale of their codes: {_counts(tally.rounded)}"
    if tally.turned.total():
        yield f"angles beyond 327 degrees were written as the same direction within 180: {_counts(tally.turned)}"
    given = [f"{base.mnemonic} {base.code}" for base, _ in spool.local.given.values()]
    if given and not job.madrigal.is_asked:
        yield f"in no 16-bit table, and given local codes: {_listed(given)}"
    for (name, code), word in spool.stand_ins.items():
        yield f"{name} {code} does not fit a 16-bit word, and was written as {word}"
    if spool.n_split:
        yield f"records too long for the format were split by rows, which made {spool.n_split:,} more"
    if spool.n_shortened:
        yield f"{spool.n_shortened:,} prologues were cut to 16 fields, all that Madrigal's library reads as text"


def _misread_by_madrigal(spool: Spool) -> Iterator[str]:
    for group in spool.groups:
        meant = group.contents.parameters
        ratios = merged_ratios(meant)
        for code in (code for code, parameter in meant.items() if not is_read_rightly(parameter)):
            base = meant[code - 1 if code - 1 in ratios else code]
            yield f"{base.mnemonic} {base.code}"


def write(job: ExportJob) -> None:
    selected, report, path = job.selected, job.report, job.outputs.create(job.out)
    whole = selected.whole_files and job.headers and not job.madrigal.is_asked
    verbatim = {source.id for source in selected.files if whole and source.reader == CEDAR.name}
    origins = Origins(selected)
    with tempfile.SpooledTemporaryFile(_HELD_BYTES, dir=str(path.parent)) as stream:
        spool = Spool(job, origins, stream)
        spool.fill()
        while True:
            output = _write_once(job, path, origins, spool, verbatim)
            misread = list(output.misread())
            # Among other sources, a file's own headers may not be enough, or may be taken for another's.
            kindats = {group.contents.kind.kindat for group, _ in misread}
            suspects = {group.source for group, _ in misread if group.source.id in verbatim} or {
                g.source for g in spool.groups if g.source.id in verbatim and g.contents.kind.kindat in kindats
            }
            if not suspects or len(selected.files) == 1:
                break
            verbatim -= {source.id for source in suspects}
            names = _listed(sorted(source.name for source in suspects))
            report.notes.append(f"the headers of {names} were written anew, so that their codes keep their meaning")
    report.n_records, report.n_headers = output.n_records, output.n_texts
    report.unfit += spool.tally.unfit.total()
    report.notes += [*_spool_notes(job, spool), *_misread_notes(job, misread)]
    if not job.madrigal.is_asked:
        job.madrigal.runs_backwards = output.runs_backwards
        job.madrigal.misread = dict.fromkeys(_misread_by_madrigal(spool))
    if faults := list(output.faults_for_madrigal()):
        report.notes.append(f"Madrigal's library may refuse this file: its first record {' and '.join(faults)}")
