"""Filling in the templates. All text is escaped, and all links are relative, so they hold under any path prefix."""

import json
import shlex
from datetime import datetime
from http import HTTPStatus
from typing import Any

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from ...config import VERSION
from ..errors import Refusal

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ionodb.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    finalize=lambda value: "" if value is None else value,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["minute"] = lambda time: time.isoformat(" ", "minutes") if time else ""
_TEMPLATES.filters["day"] = lambda time: time.date().isoformat()
_TEMPLATES.filters["shell"] = shlex.quote
_TEMPLATES.filters["number"] = "{:,}".format


def page(request: Request, template: str, status: int = 200, **values: Any) -> Response:
    site, path = request.app.state.site, request.scope["path"]
    common = {"root": "../" * (path.count("/") - 1) or "./", "section": path.split("/")[1], "url": site.url(request)}
    return HTMLResponse(
        _TEMPLATES.get_template(template).render(common, web=site.web, version=VERSION, **values), status
    )


def page_or_data(request: Request, template: str, shown: dict[str, Any], **more: Any) -> Response:
    """With `format=json`, what the page would show."""
    if request.query_params.get("format") == "json":
        return Response(json.dumps(shown, default=datetime.isoformat), media_type="application/json")
    return page(request, template, **shown, **more)


def error_page(request: Request, refusal: Refusal) -> Response:
    return page(request, "error.html", refusal.status, title=HTTPStatus(refusal.status).phrase, message=refusal.message)
