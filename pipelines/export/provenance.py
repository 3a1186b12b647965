"""What an export says of where it came from: sources, selection, notes and experiment parameters."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...config import VERSION
from ...models.base import RECORDS_PER_FILE
from ...models.reading import in_pieces
from ...models.tables.core import header_cards, header_entries, instruments
from ...models.tables.madrigal import experiment_parameters
from ...parsers.cedar.cards import card_text, keyword_of
from ...parsers.madrigal.layout import VERSION_ATTRIBUTE
from ...parsers.madrigal.notes import Section
from ..formats.credit import Credit, merged
from ..formats.madrigal.credit import CREDIT, OWN_PREFIX
from .citations import read_credits
from .staging import Staged, StagedRecords


def _credits(staged: Staged, part: StagedRecords) -> dict[Credit, list[str]]:
    """Each with the names of the source files that give it."""
    sources, names = staged.sources(part), defaultdict(list)
    credit_of = read_credits(staged.selected.connection, [source.id for source in sources])
    for source in sources:
        names[credit_of[source.id]].append(source.name)
    return names


def describe_origin(staged: Staged, part: StagedRecords) -> dict[str, str]:
    """The version, and as JSON the source files, their credits, the conditions of the selection and its models."""
    sources = [{"name": s.name, "sha256": s.sha256, "format": s.format} for s in staged.sources(part)]
    credited = [{**vars(credit), "files": names} for credit, names in _credits(staged, part).items()]
    conditions = {name: value for name, value in asdict(staged.selected.selection).items() if value}
    return {
        VERSION_ATTRIBUTE: VERSION,
        "source_files": json.dumps(sources, ensure_ascii=False),
        "credits": json.dumps(credited, ensure_ascii=False),
        "selection": json.dumps(conditions, default=str),
    } | ({"derived": json.dumps(derived)} if (derived := staged.selected.account.origins()) else {})


def _line(text: str | None, raw: bytes | None) -> bytes:
    """A card's own bytes, unless its text was corrected since."""
    text = text or ""
    return raw.rstrip(b" ") if raw and card_text(raw) == text else text.encode()


def _headers_of(connection: sa.Connection, file_id: int, own: Sequence[sa.Row[Any]]) -> Iterator[Section]:
    """Those of the segments of some record groups, but for the headers of the file's other kinds of data."""
    segments, kindats = {group.segment_no for group in own}, {group.kindat for group in own}
    stored = sa.text("SELECT DISTINCT kindat FROM record_groups WHERE file_id = :id")
    other_kindats = set(connection.scalars(stored, {"id": file_id})) - kindats
    entry, card = header_entries.c, header_cards.c
    first = file_id * RECORDS_PER_FILE
    statement = (
        sa.select(entry.record_id, entry.kind, entry.kindat, entry.segment_no, card.text, card.raw)
        .join_from(header_entries, header_cards, card.header_id == entry.record_id)
        .where(entry.record_id.between(first, first + RECORDS_PER_FILE - 1))
        .order_by(entry.record_id, card.card_no)
    )
    for (_, kind, kindat, segment), cards in groupby(connection.execute(statement), lambda r: r[:4]):
        if (segment is None or segment in segments) and (kind == "catalogue" or kindat not in other_kindats):
            yield Section(kind, tuple(_line(row.text, row.raw) for row in cards))


def read_notes(staged: Staged, part: StagedRecords) -> list[Section]:
    """The catalogue and header records that go with a part's records, each text once."""
    connection, groups = staged.selected.connection, defaultdict(list)
    for group in staged.selected.groups:
        if (group.file_id, group.kinst, group.kindat) in part.held:
            groups[group.file_id].append(group)
    owner = header_entries.c.file_id
    with_headers = {
        key for ids in in_pieces(list(groups)) for key in connection.scalars(sa.select(owner).where(owner.in_(ids)))
    }
    file_ids = [source.id for source in staged.sources(part) if source.id in with_headers]
    return list(dict.fromkeys(section for key in file_ids for section in _headers_of(connection, key, groups[key])))


def _shared_parameters(connection: sa.Connection, file_ids: Sequence[int]) -> list[tuple[str, str]]:
    """The experiment parameters on which all these files agree."""
    table = experiment_parameters.c
    shared: list[tuple[str, str]] | None = None
    for ids in in_pieces(file_ids):
        statement = sa.select(table.file_id, table.name, table.value).where(table.file_id.in_(ids))
        stated: dict[int, list[tuple[str, str]]] = {key: [] for key in ids}
        for file_id, name, value in connection.execute(statement.order_by(table.file_id, table.position)):
            stated[file_id].append((name or "", value or ""))
        for pairs in stated.values():
            shared = pairs if shared is None else [pair for pair in shared if pair in pairs]
    return shared or []


def _site_parameters(connection: sa.Connection, kinsts: Sequence[int]) -> dict[str, str]:
    statement = sa.select(instruments)
    known = {row.kinst: row for row in connection.execute(statement.where(instruments.c.kinst.in_(kinsts)))}
    found = {"instrument": ", ".join(known[kinst].name if kinst in known else str(kinst) for kinst in kinsts)}
    for name in ("latitude", "longitude", "altitude_km", "category"):
        values = {getattr(known.get(kinst), name, None) for kinst in kinsts}
        value = values.pop() if len(values) == 1 else None
        found[f"instrument {name.removesuffix('_km')}"] = "" if value is None else str(value)
    return found


def describe_experiment(staged: Staged, part: StagedRecords, file_name: str) -> list[tuple[str, str]]:
    """Madrigal's `Experiment Parameters`: a whole source's own, else what its sources agree on, brought up to date."""
    connection, sources = staged.selected.connection, staged.sources(part)
    kinsts, kindats = (sorted({key[place] for key in part.held}) for place in (1, 2))
    start, end = (f"{np.datetime_as_string(time, 's').replace('T', ' ')} UT" for time in (part.start, part.end))
    site = _site_parameters(connection, kinsts)
    of_these_records = {
        "instrument": site.pop("instrument"),
        "instrument code(s)": ",".join(map(str, kinsts)),
        "kindat code(s)": ",".join(map(str, kindats)),
        "start time": start,
        "end time": end,
        "Cedar file name": file_name,
    }
    unknown = dict.fromkeys(("kind of data file", "status description", "instrument PI", "instrument PI email"), "")
    stated = _shared_parameters(connection, [source.id for source in sources])
    if not (staged.selected.whole_files and len(sources) == 1):
        stated = [(name, of_these_records.get(name, value)) for name, value in stated]
    names = {name for name, _ in stated}
    return stated + [pair for pair in (of_these_records | site | unknown).items() if pair[0] not in names]


def credit_parameters(
    staged: Staged, part: StagedRecords, experiment: Sequence[tuple[str, str]], notes: Sequence[Section]
) -> list[tuple[str, str]]:
    """The experiment parameters, and more for what a reader of these and the notes would miss of the credits."""
    cards = [[(keyword_of(text), text) for text in map(card_text, section.lines)] for section in notes]
    understood = CREDIT.read({header_cards.name: cards, experiment_parameters.name: [experiment]})
    missed = merged(list(_credits(staged, part))).beyond(understood)
    return [*experiment, *((OWN_PREFIX + name, text) for name, text in missed.items())]
