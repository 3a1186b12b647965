"""The services' addresses and arguments. The user's name, e-mail and affiliation, which clients send, are not read."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import PurePosixPath

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from ...models.tables.core import experiments
from ..arguments import Arguments, Given, whole_number
from ..errors import Refusal
from ..experiments import NAMED, Search, find_experiment
from ..routing import Router
from ..site import ThisSite
from ..worker import TEXT, Head, Job
from . import calculators, isprint, lists, whole_file
from .products import find_product, folder_of, products_of
from .terms import parse_terms

router = Router(default_response_class=PlainTextResponse)
_VERSION = "3.2"  # of Madrigal, whose services these follow
_EXPERIMENTS, _SITES = 0, 5


@router.reads("/getVersionService.py")
async def version() -> str:
    return _VERSION


@router.reads("/getMetadata", "/getMetadata/")
def metadata(request: Request, site: ThisSite, given: Given) -> str:
    table, url = given.whole("fileType"), site.url(request)
    if table == _SITES:
        return lists.site_table(site.web.title, site.web.contact, url)
    if table != _EXPERIMENTS:
        raise Refusal(400, f"fileType must be {_EXPERIMENTS} (experiments) or {_SITES} (sites)")
    with site.reading() as connection:
        return site.remembered(connection, lists.experiment_table).replace("\0", lists.as_field(url))


@router.reads("/getInstrumentsService.py")
def instruments(site: ThisSite) -> str:
    with site.reading() as connection:
        return site.remembered(connection, lists.instrument_list)


@router.reads("/getExperimentsService.py")
def experiment_list(request: Request, site: ThisSite, given: Given) -> str:
    """Both ends of the period are included."""
    codes = [whole_number("code", code) for code in given.listed("code") or [given.text("code")]]
    second = timedelta(seconds=1)
    end = min(calculators.moment(given, "end"), datetime.max - second) + second
    search = Search([] if 0 in codes else codes, calculators.moment(given, "start"), end)
    with site.reading() as connection:
        return lists.experiment_list(connection, search, site.web.title, site.url(request))


@router.reads("/getExperimentFilesService.py")
def file_list(site: ThisSite, given: Given) -> str:
    with site.reading() as connection:
        return lists.file_list(connection, products_of(connection, find_experiment(connection, given.whole("id"))))


def _write_file_times(job: Job, *, folder: str) -> Head:
    with job.reading() as connection, job.body.open("w", encoding="ascii") as out:
        named = re.match(r"experiments/\d+/\w+/([0-9]{1,9})(/|$)", folder)
        statement = NAMED.where(experiments.c.id == int(named[1])) if named else NAMED.order_by(experiments.c.id)
        out.write("\n\n")
        for experiment in connection.execute(statement).all():
            if named or f"{folder_of(experiment)}/".startswith(f"{folder}/"):
                products = products_of(connection, experiment)
                out.writelines(lists.file_times(each for each in products if each.handle.startswith(f"/{folder}/")))
    return TEXT


@router.reads("/listFileTimesService.py")
async def file_times(site: ThisSite, given: Given) -> Response:
    return site.jobs.reply(partial(_write_file_times, folder=given.text("expDir", "experiments").strip("/")), TEXT)


@router.reads("/getParametersService.py")
def parameter_list(site: ThisSite, given: Given) -> str:
    with site.reading() as connection:
        product = find_product(connection, given.text("filename"))
        return lists.lines(isprint.parameter_rows(connection, product, site.settings), "\\")


@router.reads("/isprintService.py", by_post_too=True)
def print_file(site: ThisSite, given: Given) -> Response:
    names = list(dict.fromkeys(name.lower() for name in given.listed("parms") or [given.text("parms")]))
    terms, output = parse_terms(given.text("filters", "")), given.text("output", "")
    with site.reading() as connection:
        product = find_product(connection, given.text("file"))
    order = isprint.Order(product, names, terms, given.text("header", "f").lower() == "t")
    if PurePosixPath(output).suffix.lower() in isprint.BINARY_FORMS:
        return site.jobs.reply(partial(isprint.write_file, order=order, output=output))
    return site.jobs.reply(partial(isprint.write_text, order=order, has_labels=bool(output)), TEXT)


@router.reads("/getMadfile.cgi")
def whole(site: ThisSite, given: Given) -> Response:
    if not (suffix := whole_file.SUFFIXES.get(given.whole("fileType"))):
        raise Refusal(400, "fileType must be -1 (text), -2 (HDF5) or -3 (netCDF)")
    with site.reading() as connection:
        product = find_product(connection, given.text("fileName"))
    return site.jobs.reply(partial(whole_file.write_product, product=product, suffix=suffix))


def _calculator(read: Callable[[Arguments], calculators.Points]) -> Callable[..., Response]:
    def calculate(site: ThisSite, given: Given) -> Response:
        return site.jobs.reply(partial(calculators.calculate, points=read(given)))

    return calculate


for _name, _read in {
    "Calculator": calculators.on_grid,
    "Calculator2": calculators.at_places,
    "Calculator3": calculators.at_times_and_places,
    "TimeCalculator": calculators.at_times,
}.items():
    router.reads(f"/mad{_name}Service.py", by_post_too=True)(_calculator(_read))


@router.reads("/radarToGeodeticService.py")
def radar_to_geodetic(given: Given) -> str:
    return calculators.radar_to_geodetic(given)


@router.reads("/geodeticToRadarService.py")
def geodetic_to_radar(given: Given) -> str:
    return calculators.geodetic_to_radar(given)


@router.reads("/traceMagneticFieldService.py")
async def trace() -> str:
    raise Refusal(501, "field lines are not traced here. The calculators give magconjlat and magconjlon")


@router.reads("/showExperiment/", "/madtoc/{year}/{mnemonic}/{experiment}")
async def experiment_page(request: Request, given: Given) -> Response:
    """The two addresses that Madrigal's clients give for an experiment."""
    named = request.path_params.get("experiment") or given.text("experiment_list")
    up = "../" * (3 if request.path_params else 1)
    return RedirectResponse(f"{up}experiments/{whole_number('the experiment', named)}")
