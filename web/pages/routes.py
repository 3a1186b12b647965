"""Coverage, experiments and status."""

from datetime import datetime
from functools import partial
from importlib.resources import files
from urllib.parse import urlencode

from fastapi import Request, Response

from ...config.errors import UsageError
from ...pipelines.selection.dates import parse_time
from ...pipelines.selection.named import find_instruments
from ...pipelines.selection.terms import EmptySelection
from ..arguments import Arguments, Given, whole_number
from ..errors import Refusal
from ..experiments import Search, find_experiment
from ..exports import draw_experiment
from ..routing import Router
from ..site import ThisSite
from ..worker import TEXT, Head, Job
from . import contents
from .rendering import page_or_data

router = Router()
_MOST_WORDS = 8
_SEARCHED = ("instrument", "start", "end", "words")


def _page_number(given: Arguments) -> int:
    if not 1 <= (number := given.whole("page", 1)) <= 1_000_000:
        raise Refusal(400, "page must be from 1 to a million")
    return number


def given_time(given: Arguments, name: str) -> datetime | None:
    return parse_time(text) if (text := given.text(name, "")) else None


def _experiment_id(request: Request) -> int:
    try:
        return whole_number("id", request.path_params["id"])
    except Refusal:
        raise Refusal(404, "there is no such experiment") from None


def _static(name: str, media_type: str) -> None:
    content = files("ionodb.web").joinpath("static", name).read_bytes()

    @router.reads(f"/{name}")
    async def send() -> Response:
        return Response(content, media_type=media_type, headers={"cache-control": "max-age=3600"})


_static("style.css", "text/css")
_static("icon.svg", "image/svg+xml")


@router.reads("/")
def coverage(request: Request, site: ThisSite) -> Response:
    with site.reading() as connection:
        shown = site.remembered(connection, contents.overall)
    years = [year for row in shown["instruments"] for year in row["years"]] or [2000]
    axis = {"first_year": min(years) // 10 * 10, "last_year": max(years) // 10 * 10 + 10}
    return page_or_data(request, "coverage.html", shown, **axis)


@router.reads("/experiments")
def experiments(request: Request, site: ThisSite, given: Given) -> Response:
    """A search that cannot be read comes back as its form, with the reason."""
    asked, problem = {name: given.text(name, "") for name in _SEARCHED}, ""
    shown = {"experiments": [], "page": _page_number(given), "has_more": False}
    with site.reading() as connection:
        try:
            if len(words := asked["words"].split()) > _MOST_WORDS:
                raise UsageError(f"give at most {_MOST_WORDS} words")
            kinsts = find_instruments(connection, given.listed("instrument"))
            search = Search(kinsts, given_time(given, "start"), given_time(given, "end"), words)
            shown = contents.found_experiments(connection, search, _page_number(given))
        except (UsageError, EmptySelection) as error:
            if given.text("format", "") == "json":
                raise
            problem = str(error)
        instruments = contents.instruments_with_data(connection)
    query = urlencode({name: text for name, text in asked.items() if text})
    more = {"asked": asked, "query": query, "problem": problem, "instruments": instruments}
    return page_or_data(request, "experiments.html", shown, status=400 if problem else 200, **more)


@router.reads("/experiments/{id}")
def experiment(request: Request, site: ThisSite, given: Given) -> Response:
    with site.reading() as connection:
        shown = contents.experiment(connection, _experiment_id(request), _page_number(given))
    return page_or_data(request, "experiment.html", shown)


@router.reads("/experiments/{id}/plot.png")
async def plot(request: Request, site: ThisSite) -> Response:
    return site.jobs.reply(partial(draw_experiment, experiment_id=_experiment_id(request)))


def _write_headers(job: Job, *, experiment_id: int) -> Head:
    with job.reading() as connection, job.body.open("w", encoding="utf-8") as out:
        for header in contents.header_texts(connection, find_experiment(connection, experiment_id).id):
            out.write("\n".join(header["lines"]) + "\n\n")
    return TEXT


@router.reads("/experiments/{id}/headers.txt")
async def headers(request: Request, site: ThisSite) -> Response:
    return site.jobs.reply(partial(_write_headers, experiment_id=_experiment_id(request)), TEXT)


@router.reads("/status")
def status(request: Request, site: ThisSite, given: Given) -> Response:
    if not site.web.show_status:
        raise Refusal(404, "there is no such page")
    with site.reading() as connection:
        return page_or_data(request, "status.html", contents.status(connection, _page_number(given)))
