"""The archive that is served, and short reads of it within the server's own process."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, TypeVar, cast

import sqlalchemy as sa
from fastapi import Depends, Request

from ..config.settings import Settings
from ..models.engines import Database
from ..models.tables.core import experiments, files
from ..pipelines.store.database import reading
from .errors import too_slow
from .hapi.census import Census
from .jobs import Jobs

T = TypeVar("T")

_REMEMBERED_S = 60.0  # a user's own UPDATE leaves no other sign
_STAMP = sa.select(
    sa.select(sa.func.max(files.c.id)).scalar_subquery(),
    sa.select(sa.func.count()).where(files.c.status == "loaded").scalar_subquery(),
    sa.select(sa.func.count()).select_from(experiments).scalar_subquery(),
)


@contextmanager
def _cut_off(connection: sa.Connection, seconds: float) -> Iterator[None]:
    driver: Any = connection.connection.driver_connection
    done, is_late = threading.Event(), threading.Event()

    def watch() -> None:
        while not done.wait(0.05 if is_late.is_set() else seconds):  # again, since one between statements is lost
            is_late.set()
            with suppress(Exception):
                driver.cancel() if connection.dialect.name == "postgresql" else driver.interrupt()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    except Exception:
        if is_late.is_set():
            raise too_slow(seconds) from None
        raise
    finally:
        done.set()
        watcher.join()


class Site:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings, self.web = database, settings, settings.web
        self.jobs = Jobs(database, settings)
        self.census = Census()
        self._remembered: dict[Callable[..., Any], tuple[Any, float, Any]] = {}
        self._remembering: dict[Callable[..., Any], threading.Lock] = {}

    @contextmanager
    def reading(self, seconds: float | None = None) -> Iterator[sa.Connection]:
        """A snapshot for one request, so that nothing is held between requests. Its queries are cut off in time."""
        with reading(self.database) as connection, _cut_off(connection, seconds or self.web.page_seconds):
            yield connection

    def remembered(self, connection: sa.Connection, summarise: Callable[[sa.Connection], T]) -> T:
        """A summary of the whole archive, made again when files have come or gone."""
        stamp = tuple(connection.execute(_STAMP).one())
        with self._remembering.setdefault(summarise, threading.Lock()):
            then, expiry, summary = self._remembered.get(summarise, (None, 0.0, None))
            if then != stamp or time.monotonic() > expiry:
                summary = summarise(connection)
                self._remembered[summarise] = (stamp, time.monotonic() + _REMEMBERED_S, summary)
        return cast(T, summary)

    def url(self, request: Request) -> str:
        """The address by which visitors come, with no closing slash."""
        return (self.web.url or str(request.base_url)).rstrip("/")


async def _site(request: Request) -> Site:
    return cast(Site, request.app.state.site)


ThisSite = Annotated[Site, Depends(_site)]
