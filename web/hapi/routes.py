"""HAPI's five endpoints, with the specification's own error codes."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa
from fastapi import Request, Response
from fastapi.responses import JSONResponse

from ...models.tables.core import instruments, record_groups
from ...models.tables.versions import file_credits
from ..arguments import Arguments, Given
from ..errors import Refusal
from ..pages.rendering import page
from ..routing import Router
from ..site import Site, ThisSite
from . import data
from .datasets import INDICES, TIME, Dataset, Parameter, describe, parameters_of

router = Router(prefix="/hapi")
_OK = {"HAPI": "3.2", "status": {"code": 1200, "message": "OK"}}
_OF_VERSION_2 = {"id": "dataset", "time.min": "start", "time.max": "stop"}
_MOST_CREDITS = 10
_TIME = re.compile(
    r"(\d{4})(?:-(\d\d)|-(?:(\d\d)-(\d\d)|(\d{3}))(?:T(\d\d)(?::(\d\d)(?::(\d\d)(?:\.(\d{0,30}))?)?)?)?)?Z?", re.ASCII
)


def failure(refusal: Refusal) -> Response:
    """HAPI answers what the client got wrong with 400, except for an unknown dataset or parameter."""
    code = refusal.hapi_code or (1500 if refusal.status >= 500 else 1400)
    status = refusal.status if code in (1406, 1407, 1500) or refusal.status == 405 else 400
    words = "Internal server error" if code == 1500 else "Bad request"
    return JSONResponse(_OK | {"status": {"code": code, "message": f"{words} - {refusal.message}"}}, status)


def _read(given: Arguments, allowed: Collection[str] = ()) -> dict[str, str]:
    named = {_OF_VERSION_2.get(name, name): value for name, value in given.pairs}
    if not set(named) <= set(allowed):
        raise Refusal(400, f"unknown API parameter name. This endpoint takes {', '.join(allowed) or 'none'}", 1401)
    if len(named) < len(given.pairs):
        raise Refusal(400, "an API parameter is given twice")
    if named.get("resolve_references", "true") not in ("true", "false"):
        raise Refusal(400, "unsupported resolve_references value", 1412)
    return named


def _moment(asked: Mapping[str, str], name: str, code: int) -> datetime:
    """Rounded up to a microsecond, which selects the same records."""
    try:
        if not (found := _TIME.fullmatch(asked.get(name, ""))):
            raise ValueError
        year, lone_month, month, day, day_of_year, *clock, fraction = found.groups()
        hour, minute, second = (int(part or 0) for part in clock)
        micro = -(-int(fraction or 0) * 10**6 // 10 ** len(fraction or ""))
        date = datetime(int(year), int(month or lone_month or 1), int(day or 1)) + timedelta(int(day_of_year or 1) - 1)
        if date.year != int(year) or minute > 59 or second > 60 or (hour, minute, second, micro) > (24, 0, 0, 0):
            raise ValueError
        return date + timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micro)
    except (ValueError, OverflowError):
        raise Refusal(400, f"syntax error in {name} time. Write it as 2021-03-09T12:00:00Z", code) from None


@contextmanager
def _datasets(site: Site) -> Iterator[tuple[sa.Connection, dict[str, Dataset]]]:
    with site.reading(site.web.max_seconds) as connection:
        yield connection, site.census.datasets(connection)


def _chosen(dataset: Dataset, listed: str) -> list[Parameter]:
    offered = parameters_of(dataset)
    order = [TIME, *(parameter.name for parameter in offered)]
    names = listed.split(",") if listed else order
    if not set(names) <= set(order):
        raise Refusal(404, f"unknown dataset parameter. The dataset has {', '.join(order)}", 1407)
    if names != [name for name in order if name in names]:
        raise Refusal(400, "out-of-order or duplicate parameters", 1411)
    return [parameter for parameter in offered if parameter.name in names]


def _credit(connection: sa.Connection, dataset: Dataset) -> dict[str, str]:
    if dataset.kind == INDICES:
        return {}
    group = record_groups.c
    sources = sa.select(group.file_id).where(group.kinst == dataset.kinst, group.kindat == dataset.kindat)
    found = {}
    for key, column in {"contact": file_credits.c.pi, "citation": file_credits.c.citation}.items():
        stated = sa.select(column).where(file_credits.c.file_id.in_(sources), column.is_not(None)).distinct()
        texts = connection.scalars(stated.order_by(column).limit(_MOST_CREDITS + 1)).all()
        if texts:
            found[key] = "; ".join(texts[:_MOST_CREDITS]) + "; and others" * (len(texts) > _MOST_CREDITS)
    return found


def _info(site: Site, asked: Mapping[str, str], credited: bool) -> tuple[Dataset, list[Parameter], dict[str, Any]]:
    if "dataset" not in asked:
        raise Refusal(400, "the API parameter dataset is missing")
    with _datasets(site) as (connection, datasets):
        if not (dataset := datasets.get(asked["dataset"])):
            raise Refusal(404, "unknown dataset id. The catalog lists them", 1406)
        parameters = _chosen(dataset, asked.get("parameters", ""))
        return (
            dataset,
            parameters,
            _OK | describe(dataset, parameters) | (_credit(connection, dataset) if credited else {}),
        )


def _titled(site: Site) -> list[tuple[Dataset, str]]:
    with _datasets(site) as (connection, datasets):
        names = dict(connection.execute(sa.select(instruments.c.kinst, instruments.c.name)).all())
    return [(dataset, dataset.title(names)) for dataset in datasets.values()]


@router.reads("", "/")
def landing(request: Request, site: ThisSite) -> Response:
    return page(request, "hapi.html", datasets=_titled(site))


@router.reads("/about")
async def about(site: ThisSite, given: Given) -> Response:
    _read(given)
    web = site.web
    return JSONResponse(_OK | {"id": web.url or web.title, "title": web.title, "contact": web.contact or "not given"})


@router.reads("/capabilities")
async def capabilities(given: Given) -> Response:
    _read(given)
    return JSONResponse(_OK | {"outputFormats": list(data.HEADS)})


@router.reads("/catalog")
def catalog(site: ThisSite, given: Given) -> Response:
    if _read(given, ["depth"]).get("depth", "dataset") != "dataset":
        raise Refusal(400, "unsupported depth value", 1413)
    return JSONResponse(_OK | {"catalog": [{"id": dataset.id, "title": title} for dataset, title in _titled(site)]})


@router.reads("/info")
def info(site: ThisSite, given: Given) -> Response:
    return JSONResponse(_info(site, _read(given, ["dataset", "parameters", "resolve_references"]), True)[2])


@router.reads("/data")
def records(site: ThisSite, given: Given) -> Response:
    asked = _read(given, ["dataset", "start", "stop", "parameters", "include", "format", "resolve_references"])
    if (form := asked.get("format", "csv")) not in data.HEADS:
        raise Refusal(400, f"unsupported output format. The formats are {' and '.join(data.HEADS)}", 1409)
    if asked.get("include", "header") != "header":
        raise Refusal(400, "unsupported include value", 1410)
    dataset, parameters, header = _info(site, asked, "include" in asked)
    start, stop = _moment(asked, "start", 1402), _moment(asked, "stop", 1403)
    if start >= stop:
        raise Refusal(400, "start equal to or after stop", 1404)
    order = data.Order(dataset, parameters, start, stop, form, header if "include" in asked else None)
    return site.jobs.reply(partial(data.write_data, order=order), data.HEADS[form])
