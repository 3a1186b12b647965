"""The form that downloads a selection, and the same selection as a command and as Python."""

import shlex
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response

from ...config.errors import UsageError
from ...pipelines.export.registry import writers
from ...pipelines.export.run import check_for_madrigal
from ...pipelines.selection.filters import parse_filter
from ...pipelines.selection.terms import Selection
from ..arguments import Arguments, Given, whole_number
from ..errors import Refusal
from ..exports import file_name, write_selection
from ..routing import Router
from ..site import ThisSite
from . import contents
from .rendering import page
from .routes import given_time

router = Router()
_LISTS = ("experiment", "instrument", "kindat", "parameters")
_SWITCHES = ("preferred", "clean", "by_sample", "for_madrigal")
_FIELDS = (*_LISTS, "start", "end", "filter", "format", *_SWITCHES, "zip")


def _is_on(given: Arguments, name: str) -> bool:
    return given.text(name, "0").lower() not in ("0", "false", "off", "no")


@dataclass(frozen=True)
class _Order:
    selection: Selection
    format: str
    for_madrigal: bool

    @classmethod
    def read(cls, given: Arguments) -> "_Order":
        """There is no `source`, which would take a path."""
        if {name for name, _ in given.pairs} - set(_FIELDS):
            raise Refusal(400, f"an argument is unknown. The arguments are {', '.join(_FIELDS)}")
        if (name := given.text("format", "csv")) not in writers():
            raise Refusal(400, f"format must be one of {', '.join(writers())}")
        is_on: dict[str, Any] = {name: _is_on(given, name) for name in _SWITCHES}
        check_for_madrigal(name, for_madrigal := is_on.pop("for_madrigal"))
        filters = [line.strip() for text in given.every("filter") for line in text.splitlines() if line.strip()]
        for text in filters:
            parse_filter(text)
        where: dict[str, Any] = {
            "experiments": [whole_number("experiment", text) for text in given.listed("experiment")],
            "instruments": given.listed("instrument"),
            "kindats": [whole_number("kindat", text) for text in given.listed("kindat")],
            "start": given_time(given, "start"),
            "end": given_time(given, "end"),
        }
        selection = Selection(**where, parameters=given.listed("parameters"), filters=filters, **is_on)
        return cls(selection, name, for_madrigal)

    def _keywords(self) -> dict[str, Any]:
        """Of `db.export`. The command's options have the same names."""
        asked = self.selection
        lists = (asked.experiments, asked.instruments, asked.kindats, asked.parameters)
        found = {
            "format": self.format,
            **{name: list(values) for name, values in zip(_LISTS, lists, strict=True)},
            **{name: time and time.isoformat() for name, time in (("start", asked.start), ("end", asked.end))},
            "filter": list(asked.filters),
            **{name: getattr(asked, name, self.for_madrigal) for name in _SWITCHES},
        }
        return {name: value for name, value in found.items() if value}

    def command(self) -> str:
        words = ["ionodb", "export", file_name(self.format)]
        for name, value in self._keywords().items():
            flag = f"--{name.replace('_', '-')}"
            if value is True:
                words.append(flag)
                continue
            texts = list(map(str, value)) if isinstance(value, list) else [value]
            words += [word for text in (texts if name == "filter" else [",".join(texts)]) for word in (flag, text)]
        return shlex.join(words)

    def python(self) -> str:
        lines = "".join(f"    {name}={value!r},\n" for name, value in self._keywords().items())
        return f"import ionodb\n\ndb = ionodb.open()\ndb.export(\n    {file_name(self.format)!r},\n{lines})"


@router.reads("/download")
def form(request: Request, site: ThisSite, given: Given) -> Response:
    """A form that comes from a link starts with each sample once."""
    if not given.every("format"):
        given = Arguments([("format", "csv"), ("preferred", "1"), *given.pairs])
    order, problem = None, ""
    try:
        order = _Order.read(given)
    except (Refusal, UsageError) as error:
        problem = getattr(error, "message", str(error))
    with site.reading() as connection:
        instruments = contents.instruments_with_data(connection)
    asked = {name: ("\n" if name == "filter" else ",").join(given.every(name)) for name in _FIELDS}
    asked |= {name: "1" * _is_on(given, name) for name in (*_SWITCHES, "zip")}
    query = urlencode([(name, value) for name, value in given.pairs if value.strip()])
    shown = {"asked": asked, "order": order, "query": query, "instruments": instruments, "formats": writers()}
    return page(request, "download.html", 400 if problem else 200, problem=problem, **shown)


@router.reads("/export")
def export(site: ThisSite, given: Given) -> Response:
    order = _Order.read(given)
    work = partial(
        write_selection, selection=order.selection, format_name=order.format, for_madrigal=order.for_madrigal
    )
    return site.jobs.reply(partial(work, as_zip=_is_on(given, "zip")))
