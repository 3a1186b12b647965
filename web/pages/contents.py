"""What the pages show, as plain lists and dictionaries. Files are named, and their folders are not."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from ...models.tables.core import (
    experiments,
    files,
    header_cards,
    header_entries,
    instruments,
    record_entries,
    record_groups,
    runs,
    segments,
)
from ...models.tables.madrigal import experiment_parameters
from ...models.tables.versions import file_credits, outranked_records
from ...pipelines.store.holdings import Listing, coverage
from ...pipelines.store.layouts import read_layouts
from ..experiments import GROUPS, NAMED, Search, credits_of, file_ids, find_experiment, outranked_of
from ..madrigal.products import describe, products_of

PAGE_ROWS = 50
MOST_CARDS = 600
_MOST_RUNS = 20


def _listed(connection: sa.Connection, statement: sa.Select[Any]) -> Listing:
    return [dict(row) for row in connection.execute(statement).mappings()]


def _paged(connection: sa.Connection, statement: sa.Select[Any], page: int) -> tuple[Listing, bool]:
    """A page's rows, and whether more follow."""
    rows = _listed(connection, statement.offset((page - 1) * PAGE_ROWS).limit(PAGE_ROWS + 1))
    return rows[:PAGE_ROWS], len(rows) > PAGE_ROWS


def overall(connection: sa.Connection) -> dict[str, Any]:
    """For each instrument, how much there is, and in which years."""
    group, years = record_groups.c, defaultdict[int, set[int]](set)
    ends = [sa.func.substr(sa.cast(time, sa.Text), 1, 4) for time in (group.start_time, group.end_time)]
    for kinst, first, last in connection.execute(sa.select(group.kinst, *ends).distinct()):
        years[kinst].update(range(int(first), int(last) + 1))
    return {
        "instruments": [row | {"years": sorted(years[row["kinst"]])} for row in coverage(connection)],
        "n_experiments": connection.scalar(sa.select(sa.func.count()).select_from(experiments)),
        "n_files": connection.scalar(sa.select(sa.func.count()).where(files.c.status == "loaded")),
    }


def instruments_with_data(connection: sa.Connection) -> Listing:
    held = sa.select(record_groups.c.kinst).distinct().subquery()
    named = held.outerjoin(instruments, instruments.c.kinst == held.c.kinst)
    return _listed(connection, sa.select(held.c.kinst, instruments.c.name).select_from(named).order_by(held.c.kinst))


def found_experiments(connection: sa.Connection, search: Search, page: int) -> dict[str, Any]:
    """Ids are sorted first, so that only a page of experiments is looked up and named."""
    newest_first = (experiments.c.start_time.desc(), experiments.c.id)
    found = sa.select(experiments.c.id).where(*search.conditions()).order_by(*newest_first)
    ids, has_more = _paged(connection, found, page)
    rows = _listed(connection, NAMED.where(experiments.c.id.in_([row["id"] for row in ids])).order_by(*newest_first))
    return {"experiments": rows, "page": page, "has_more": has_more}


def _parameters(connection: sa.Connection, layout_ids: set[int]) -> Listing:
    columns = {c.parameter: c for layout in read_layouts(connection, layout_ids).values() for c in layout.columns}
    return [
        {"mnemonic": p.mnemonic, "code": p.code, "description": p.description, "unit": p.unit}
        | {"by_row": column.dimension == 2, "has_error": bool(column.has_error)}
        for p, column in sorted(columns.items(), key=lambda entry: (-entry[1].dimension, entry[0].code))
    ]


def _sources(connection: sa.Connection, experiment_id: int, page: int) -> tuple[Listing, bool]:
    """Each with the files whose versions of its records are preferred, and with the contents that it replaced."""
    wanted = [files.c[name] for name in ("id", "name", "format", "size", "sha256", "ingested_at", "path")]
    statement = sa.select(*wanted, file_credits.c.status).outerjoin(file_credits, file_credits.c.file_id == files.c.id)
    shown = sa.select(segments.c.file_id).where(segments.c.experiment_id == experiment_id).distinct()
    ids, has_more = _paged(connection, shown.order_by(segments.c.file_id), page)
    listed = [row["file_id"] for row in ids]
    sources: dict[int, dict[str, Any]] = {
        row["id"]: row | {"outranked": []} for row in _listed(connection, statement.where(files.c.id.in_(listed)))
    }
    kind = (record_entries.c.file_id, outranked_records.c.preferred_file_id, outranked_records.c.reason)
    losses = outranked_of(experiment_id, *kind, sa.func.count()).where(segments.c.file_id.in_(listed)).group_by(*kind)
    for file_id, winner, reason, count in connection.execute(losses).all():
        name = connection.scalar(sa.select(files.c.name).where(files.c.id == winner))
        its = connection.scalar(sa.select(sa.func.min(segments.c.experiment_id)).where(segments.c.file_id == winner))
        sources[file_id]["outranked"].append({"records": count, "by": name, "experiment_id": its, "reason": reason})
    paths = files.c.path.in_([source["path"] for source in sources.values()])
    older = _listed(connection, sa.select(files.c.path, files.c.status, files.c.ingested_at).where(paths))
    for source in sources.values():
        path = source.pop("path")
        source["replaces"] = sorted(
            row["ingested_at"] for row in older if (row["path"], row["status"]) == (path, "superseded")
        )
    return [sources[key] for key in listed], has_more


def header_texts(connection: sa.Connection, experiment_id: int, most: int | None = None) -> Iterator[dict[str, Any]]:
    """Its catalogue and header records, each text once; or those within the first `most` cards."""
    entry, card = header_entries.c, header_cards.c
    own = (entry.file_id == segments.c.file_id) & (
        sa.func.coalesce(entry.segment_no, segments.c.segment_no) == segments.c.segment_no
    )
    headers = sa.select(entry.record_id, entry.kind).join_from(segments, header_entries, own)
    chosen = headers.where(segments.c.experiment_id == experiment_id).order_by(entry.record_id).limit(most).subquery()
    statement = sa.select(chosen.c.record_id, chosen.c.kind, card.text).join(
        header_cards, card.header_id == chosen.c.record_id
    )
    seen = set()
    with connection.execute(
        statement.order_by(chosen.c.record_id, card.card_no).limit(most), execution_options={"yield_per": 5000}
    ) as cards:
        for (_, kind), rows in groupby(cards, lambda row: row[:2]):
            lines = [row.text or "" for row in rows]
            if (digest := hash(tuple(lines))) not in seen:
                seen.add(digest)
                yield {"kind": kind, "lines": lines}


def experiment(connection: sa.Connection, experiment_id: int, page: int) -> dict[str, Any]:
    found, group = find_experiment(connection, experiment_id), record_groups.c
    kind = (group.kinst, group.kindat, group.layout_id)
    totals = sa.select(*kind, sa.func.sum(group.n_records)).select_from(GROUPS).group_by(*kind)
    groups = connection.execute(totals.where(segments.c.experiment_id == experiment_id)).all()
    sources, has_more = _sources(connection, experiment_id, page)
    stated = experiment_parameters.c
    first_stated = sa.select(stated.name, stated.value).where(stated.file_id == (sources[0]["id"] if sources else 0))
    return {
        "experiment": found._asdict(),
        "n_records": int(sum(row[-1] for row in groups)),
        "n_files": connection.scalar(
            sa.select(sa.func.count()).select_from(file_ids(experiment_id).distinct().subquery())
        ),
        "kindats": sorted({row.kindat for row in groups}),
        "credits": [row._asdict() for row in credits_of(connection, experiment_id)],
        "parameters": _parameters(connection, {row.layout_id for row in groups}),
        "downloads": [
            {"name": p.name, "handle": p.handle, "is_default": p.is_default, "kind": describe(connection, p)[0]}
            for p in products_of(connection, found)
        ],
        "files": sources,
        "page": page,
        "has_more": has_more,
        "stated": _listed(connection, first_stated.order_by(stated.position)),
        "headers": list(header_texts(connection, experiment_id, MOST_CARDS)),
    }


def status(connection: sa.Connection, page: int) -> dict[str, Any]:
    rejected = sa.select(files.c.id, files.c.name, files.c.message, files.c.ingested_at)
    rows, has_more = _paged(connection, rejected.where(files.c.status == "rejected").order_by(files.c.id.desc()), page)
    last_runs = _listed(connection, sa.select(runs).order_by(runs.c.id.desc()).limit(_MOST_RUNS))
    return {"runs": last_runs, "rejected": rows, "page": page, "has_more": has_more}
