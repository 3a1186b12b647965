"""Madrigal's downloads: HDF5, netCDF and text. Each is read as one table, which is normalised here."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime

import numpy as np

from ....config.codes import instruments
from ....config.settings.limits import Limits
from ....models.tables.madrigal import experiment_parameters, prologues
from ....parsers.cedar.cards import card_text, card_value, keyword_of
from ....parsers.core.content import Content
from ....parsers.core.errors import FormatError
from ....parsers.core.hdf5 import is_hdf5, opened
from ....parsers.madrigal.container import Container, Hdf5Table
from ....parsers.madrigal.layout import BY_PRODUCT_PARAMETER, load_native
from ....parsers.madrigal.mnemonics import MODERN_TABLE
from ....parsers.madrigal.netcdf import NetcdfTable, record_groups
from ....parsers.madrigal.notes import CARD_BYTES, Section, card_number, is_title, split_notes
from ....parsers.madrigal.source import Metadata, Table
from ....parsers.madrigal.table import TableReader
from ....parsers.madrigal.text import TextTable, find_heading
from ..contract import Card, CodeTableChoice, Exactness, Format, Header, Item, Note, ReadOptions, Records, Rows, Segment
from ..setups import setups_in_cards
from .credit import CREDIT

NAME, NETCDF, TEXT = "madrigal-hdf5", "madrigal-netcdf", "madrigal-text"


def detect(content: Content) -> str | None:
    if not is_hdf5(content):
        return TEXT if find_heading(content) else None
    with opened(content) as root:
        return NAME if Container(root, content, Limits()).table_path() else NETCDF if record_groups(root) else None


def _single_code(text: str) -> int | None:
    text = text.strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None


def _stated_codes(metadata: Metadata) -> dict[str, int | None]:
    """KINST and KINDAT for a table with no such columns: from the experiment parameters, else from the notes."""
    stated, notes = dict(metadata.experiment), metadata.notes
    name = stated.get("instrument", "").strip().lower()
    named = [instrument.kinst for instrument in instruments().values() if instrument.name.lower() == name]
    return {
        "kinst": _single_code(stated.get("instrument code(s)", ""))
        or card_number(notes, "KINST")
        or card_number(notes, "KINSTE")
        or (named[0] if len(named) == 1 else None),
        "kindat": _single_code(stated.get("kindat code(s)", stated.get("kindat", ""))) or card_number(notes, "KINDAT"),
    }


def _card(line: bytes, kind: str) -> Card:
    text = card_text(line)
    raw = None if text.encode() == line.rstrip(b" ") else line.ljust(CARD_BYTES)
    return Card("", text) if is_title(line) and not raw else Card(keyword_of(text), text, card_value(text, kind), raw)


class _Experiments:
    """A file whose catalogue names one instrument is one experiment. Any other has one for each instrument."""

    def __init__(self, metadata: Metadata, sections: Sequence[Section]) -> None:
        catalogued = {card_number(section.lines, "KINSTE") for section in sections if section.kind == "catalogue"}
        self._kinst = catalogued.pop() if len(catalogued) == 1 else None
        self._title = dict(metadata.experiment).get("kind of data file", "").strip()
        self.segments: dict[int, Segment] = {}
        self.spans: dict[int, tuple[datetime, datetime]] = {}

    def note(self, records: Records) -> None:
        start, end = records.block.start.min().item(), records.block.end.max().item()
        earlier = self.spans.get(int(records.segment), (start, end))
        self.spans[int(records.segment)] = (min(start, earlier[0]), max(end, earlier[1]))

    def find(self, kinst: int) -> Segment | None:
        return self.segments.get(self._kinst or kinst)

    def add(self, kinst: int, start: datetime) -> Segment:
        kinst = self._kinst or kinst
        instrument = instruments().get(kinst)
        name = f"{instrument.name if instrument else f'Instrument {kinst}'} {start.date()}"
        self.segments[kinst] = Segment(len(self.segments), kinst, f"{name}: {self._title}" if self._title else name)
        return self.segments[kinst]


def _headers(sections: Sequence[Section], experiments: _Experiments, codes: Mapping[str, int]) -> Iterator[Header]:
    for number, section in enumerate(sections):
        keywords = ("KINSTE", "MODEXP") if section.kind == "catalogue" else ("KINST", "KINDAT")
        kinst, kindat = (card_number(section.lines, keyword) for keyword in keywords)
        kinst, kindat = kinst or codes["kinst"], kindat or codes["kindat"]
        segment = experiments.find(kinst) or next(iter(experiments.segments.values()), None)
        start, end = experiments.spans[segment.number] if segment else (None, None)
        cards = [_card(line, section.kind) for line in section.lines]
        segment_no = segment.number if segment else None
        yield Header(number, section.kind, kinst, kindat, cards, segment_no, start=start, end=end)


def _open(content: Content, form: str, limits: Limits, stack: ExitStack) -> Table:
    if form == TEXT:
        return TextTable(content)
    return (NetcdfTable if form == NETCDF else Hdf5Table)(stack.enter_context(opened(content)), content, limits)


def normalise(content: Content, form: str, options: ReadOptions) -> Iterator[Item]:
    with ExitStack() as stack:
        table = _open(content, form, options.settings.limits, stack)
        metadata, reader = table.metadata, TableReader(table, options.settings.limits)
        stated, names = _stated_codes(metadata), {column.name for column in metadata.columns}
        codes = {name: code or 0 for name, code in stated.items()}
        yield CodeTableChoice(MODERN_TABLE)
        for name in sorted(stated.keys() - names):
            if stated[name] is None:
                yield Note(f"nothing in the file gives its {name.upper()}, so it is loaded as 0")
        if metadata.experiment:
            keys, values = zip(*metadata.experiment, strict=True)
            yield Rows(experiment_parameters.name, {"position": np.arange(len(keys)), "name": keys, "value": values})
        sections = split_notes(metadata.notes)
        experiments = _Experiments(metadata, sections)
        damage, by_product = None, BY_PRODUCT_PARAMETER in dict(metadata.experiment)
        try:
            for part in reader.parts(dict(codes)):
                for block in sorted(part.blocks, key=lambda block: block.record_id[0]):
                    if not experiments.segments:
                        codes = {"kinst": block.kinst, "kindat": block.kindat}
                    if (segment := experiments.find(block.kinst)) is None:
                        yield (segment := experiments.add(block.kinst, block.start[0].item()))
                    experiments.note(records := Records(replace(block, by_product=by_product), segment.number))
                    yield records
                yield Rows(prologues.name, {"record_id": part.record_no, **part.stated})
        except FormatError as error:
            damage = error
        yield from _headers(sections, experiments, codes)
        yield from map(Note, reader.warnings)
        if damage:
            raise damage
        if not experiments.segments:
            yield Note("the table has no rows")


FORMAT = Format(
    name=NAME,
    version=2,
    formats=(NAME, NETCDF, TEXT),
    maturity="h5py on 13 real files, one of them in the older layout; netCDF and text against their HDF5 forms",
    detect=detect,
    normalise=normalise,
    credit=CREDIT,
    exactness={NAME: Exactness.CONVERTED, NETCDF: Exactness.GRIDDED, TEXT: Exactness.PRINTED}.__getitem__,
    setups=setups_in_cards,
    stated_site=lambda block: native.site if (native := load_native(block.native)) else None,
)
