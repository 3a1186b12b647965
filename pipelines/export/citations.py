"""Whom to credit for a selection, as text, BibTeX or JSON. Nothing is said that the files do not say."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.reading import in_pieces
from ...models.tables.core import instruments
from ...models.tables.versions import file_credits
from ...parsers.core.records import Integers, Times
from ..formats.credit import FIELDS, SEPARATOR, UNKNOWN, Credit
from ..selection.selected import Selected

Citation = dict[str, Any]

LABELS = {"pi": "PI", "status_text": "status as given", "citation": "identifier"}
_EXPECTED = {"pi": "principal investigator", "contact": "contact", "status": "status", "citation": "identifier"}
_MOST_NAMED = 5
_TEX = {mark: f"\\{mark}" for mark in "&%$#_"} | {
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",  # BibTeX counts a brace even after a backslash
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_DOI = re.compile(r"\b10\.\d{4,9}/[^\s;{}\\]+")


def read_credits(connection: sa.Connection, file_ids: Sequence[int]) -> dict[int, Credit]:
    statement = sa.select(file_credits.c.file_id, *(file_credits.c[name] for name in FIELDS))
    pieces = (connection.execute(statement.where(file_credits.c.file_id.in_(ids))) for ids in in_pieces(file_ids))
    return dict.fromkeys(file_ids, Credit()) | {row[0]: Credit(*row[1:]) for rows in pieces for row in rows}


def _records(selected: Selected) -> Iterator[tuple[Integers, Integers, Times, Times]]:
    """Ids, instruments, starts and ends. Values are read only where they decide what is selected."""
    asked = selected.selection
    if asked.parameters or asked.filters or asked.by_sample or asked.clean:
        for block in (block for batch in selected.batches() for block in batch.blocks):
            yield block.record_id, np.full(len(block), block.kinst), block.start, block.end
    else:
        for page in selected.pages(selected.files):
            yield page["record_id"], page["kinst"], page["start_time"], page["end_time"]


def _periods(selected: Selected) -> dict[tuple[int, int], tuple[datetime, datetime]]:
    """By file and instrument."""
    found: dict[tuple[int, int], tuple[datetime, datetime]] = {}
    for ids, kinsts, start, end in _records(selected):
        keys, key_of = np.unique(np.column_stack([ids // RECORDS_PER_FILE, kinsts]), axis=0, return_inverse=True)
        for number, (file_id, kinst) in enumerate(keys.tolist()):
            own = key_of.ravel() == number
            first, last = start[own].min().item(), end[own].max().item()
            earlier = found.get((file_id, kinst), (first, last))
            found[file_id, kinst] = (min(first, earlier[0]), max(last, earlier[1]))
    return found


def cite(selected: Selected) -> list[Citation]:
    """One entry for the files that have selected records of the same instruments and give the same credit."""
    periods, connection = _periods(selected), selected.connection
    if not periods:
        raise selected.nothing_found()
    kinsts = defaultdict(list)
    for file_id, kinst in sorted(periods):
        kinsts[file_id].append(kinst)
    credit_of, alike = read_credits(connection, list(kinsts)), defaultdict(list)
    for source in selected.files:
        if source.id in kinsts:
            alike[tuple(kinsts[source.id]), credit_of[source.id]].append(source)
    names = dict(connection.execute(sa.select(instruments.c.kinst, instruments.c.name)).all())
    return [
        {
            "instruments": [{"kinst": kinst, "name": names.get(kinst)} for kinst in codes],
            "start_time": min(periods[source.id, kinst][0] for source in sources for kinst in codes),
            "end_time": max(periods[source.id, kinst][1] for source in sources for kinst in codes),
            **vars(credit),
            "not_stated": [what for name, what in _EXPECTED.items() if getattr(credit, name) in (None, UNKNOWN)],
            "files": [{"name": source.name, "sha256": source.sha256} for source in sources],
        }
        for (codes, credit), sources in alike.items()
    ]


def _subject(entry: Citation) -> str:
    named = " and ".join(each["name"] or f"Instrument {each['kinst']}" for each in entry["instruments"])
    return f"{named}, {entry['start_time']:%Y-%m-%d %H:%M} to {entry['end_time']:%Y-%m-%d %H:%M} UTC"


def _file_names(entry: Citation) -> str:
    names = [source["name"] for source in entry["files"]]
    return ", ".join(names[:_MOST_NAMED]) + (f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED))


def _facts(entry: Citation) -> dict[str, str]:
    facts = {name: entry[name] for name in FIELDS if entry[name] and (name, entry[name]) != ("status", UNKNOWN)}
    return facts | {"files": _file_names(entry), "not stated": ", ".join(entry["not_stated"])}


def text_lines(entries: Sequence[Citation]) -> Iterator[str]:
    for number, entry in enumerate(entries):
        yield from [""] * (number > 0)
        yield _subject(entry)
        yield from (f"  {LABELS.get(name, name):<16} {text}" for name, text in _facts(entry).items() if text)


def _tex(text: str) -> str:
    return " ".join(text.split()).translate(str.maketrans(_TEX))


def _authors(pi: str) -> Iterator[str]:
    """A comma separates people only if each side has several words: `Holt, J.` is one."""
    for entry in pi.split(SEPARATOR):
        parts = [part.strip() for part in re.split(r",? and |,", entry)]
        are_people = all(re.search(r"\w[. ]+\w\w", part) for part in parts)
        yield from (f"{{{_tex(person)}}}" for person in (parts if are_people else [entry]))


def _bibtex_fields(entry: Citation) -> Mapping[str, str]:
    facts = _facts(entry)
    pi, title, year, publisher, cited = (
        facts.pop(name, "") for name in ("pi", "title", "year", "publisher", "citation")
    )
    doi = _DOI.search(cited)
    notes = [f"{LABELS.get(name, name)}: {text}" for name, text in facts.items() if text]
    return {
        "author": " and ".join(_authors(pi)) if pi else "",
        "title": f"{{{_tex(title or _subject(entry))}}}",
        "publisher": _tex(publisher),
        "year": _tex(year),
        "doi": doi[0] if doi else "",
        "howpublished": _tex(cited),
        "note": _tex("; ".join([_subject(entry)] * bool(title) + notes)),
    }


def bibtex_lines(entries: Sequence[Citation]) -> Iterator[str]:
    for number, entry in enumerate(entries):
        yield from [""] * (number > 0)
        kinst, digest = entry["instruments"][0]["kinst"], entry["files"][0]["sha256"][:8]
        yield f"@misc{{kinst{kinst}_{entry['start_time']:%Y%m%d}_{digest},"
        yield from (f"  {name} = {{{text}}}," for name, text in _bibtex_fields(entry).items() if text)
        yield "}"


STYLES = {"text": text_lines, "bibtex": bibtex_lines}
