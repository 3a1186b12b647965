"""The application: its parts, the headers of every reply, and how each part reports a failure."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from anyio import to_thread
from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .errors import Refusal, as_refusal
from .hapi import routes as hapi
from .hapi.census import Outdated
from .madrigal import routes as madrigal
from .pages import download, routes
from .pages.rendering import error_page
from .site import Site

_THREADS = 8  # for pages and lists; each may hold a connection
_HEADERS = {
    b"content-security-policy": b"default-src 'none'; img-src 'self'; style-src 'self'; form-action 'self'; "
    b"base-uri 'none'; frame-ancestors 'self'",
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",
}
_WORDS = {404: "there is no such page", 405: "this server only reads"}


def _is_hapi(request: Request) -> bool:
    return str(request.scope["path"]).startswith("/hapi/")


def _failure(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        error = Refusal(error.status_code, _WORDS.get(error.status_code, error.detail))
    refusal = as_refusal(error, request.app.state.site.database)
    if isinstance(refusal, Outdated):
        request.app.state.site.census.forget()
    if _is_hapi(request):
        reply = hapi.failure(refusal)
    elif "text/html" in request.headers.get("accept", ""):
        reply = error_page(request, refusal)
    else:
        reply = PlainTextResponse(f"Error occurred: {refusal.message}\n", refusal.status)  # as madrigalWeb looks for
    if refusal.status == 503:
        reply.headers["retry-after"] = "30"
    return reply


async def _raise(_: Request, error: Exception) -> Response:
    raise error


def _guarded(app: ASGIApp, prefix: str) -> ASGIApp:
    """A proxy may or may not have taken the prefix off."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        if scope["path"] == prefix:  # the pages' relative links need the slash
            return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        if scope["path"].startswith(f"{prefix}/"):
            scope = {**scope, "path": scope["path"].removeprefix(prefix)}
        request, has_begun = Request(scope), False
        headers = _HEADERS | ({b"access-control-allow-origin": b"*"} if _is_hapi(request) else {})

        async def send_with_headers(message: Message) -> None:
            nonlocal has_begun
            if message["type"] == "http.response.start":
                has_begun, message["headers"] = True, [*message["headers"], *headers.items()]
            await send(message)

        try:
            await app(scope, receive, send_with_headers)
        except Exception as error:
            if has_begun:
                raise
            await _failure(request, error)(scope, receive, send_with_headers)

    return guard


def create_app(site: Site) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        to_thread.current_default_thread_limiter().total_tokens = _THREADS
        site.jobs.warm_up()
        yield

    app = FastAPI(openapi_url=None, redirect_slashes=False, lifespan=lifespan)
    app.state.site = site
    for part in (routes, download, madrigal, hapi):
        app.include_router(part.router)
    app.add_exception_handler(HTTPException, _raise)
    app.add_middleware(_guarded, prefix=urlsplit(site.web.url or "").path.rstrip("/"))
    return app
