"""Those of Madrigal's services that a download needs. Errors come as prose with status 200, so lines are checked."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime, timedelta
from difflib import get_close_matches
from typing import TypeVar

from ....config.errors import UsageError
from ....config.settings.download import USER_KEYS, DownloadSettings
from .connection import Connection, Query, SiteFault, quoted

T = TypeVar("T")

DEFAULT, REAL_TIME = 1, 4
"""Categories of file."""
_AS_HDF5 = -2
_PAGE_BYTES = 4 * 2**20
_LIST_BYTES = 128 * 2**20
_TIME_PARTS = ("year", "month", "day", "hour", "min", "sec")
_SERVICES = re.compile(r'"([^"\n]*)accessData\.cgi')
_EXPERIMENT_FOLDER = re.compile(r"\bexperiments[0-9]*/[0-9]+/[^/]+/[^/]+(?=/)")
_FILE_TIME = re.compile(r"'(.+)', *(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\S*)")


@dataclass(frozen=True)
class Experiment:
    id: int
    name: str
    site_name: str
    kinst: int
    start: datetime
    end: datetime
    is_local: bool
    changed: str | None
    """The time of its last change, if the site says. Like a file's, it is only ever compared with itself."""

    def __str__(self) -> str:
        return f"experiment {self.id} ({self.name[:80]}, {self.start:%Y-%m-%d})"


@dataclass(frozen=True)
class SiteFile:
    path: str
    """On the site's own disk."""
    kindat: int
    category: int
    status: str
    is_private: bool
    experiment: Experiment

    @property
    def folder(self) -> str:
        """Its experiment's, where the path has Madrigal's form; else its own."""
        found = _EXPERIMENT_FOLDER.search(self.path)
        return self.path[: found.end()] if found else self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def _time(fields: Sequence[str]) -> datetime:
    year, month, day, hour, minute, second = map(int, fields)
    return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)  # 24:00 and :60 occur


def _experiment(fields: list[str]) -> Experiment:
    changed = next((field for field in fields[22:] if field.isdigit()), "0")  # later if the PI's name has a comma
    return Experiment(
        int(fields[0]),
        html.unescape(fields[2]),
        html.unescape(fields[4]),
        int(fields[5]),
        _time(fields[7:13]),
        _time(fields[13:19]),
        int(fields[19]) != 0 and int(fields[0]) >= 0,
        None if changed == "0" else changed,
    )


def _file(fields: list[str], experiment: Experiment) -> SiteFile:
    permission = next((place for place in range(5, len(fields)) if fields[place] in ("0", "1")), None)
    if permission is None:
        raise ValueError("no permission")
    status = ",".join(fields[4:permission])  # people write it, commas and all
    return SiteFile(fields[0], int(fields[1]), int(fields[3]), status, fields[permission] == "1", experiment)


def defaults(files: Sequence[SiteFile]) -> list[SiteFile]:
    """Of one experiment. As in Madrigal's own client, real-time files count while it has no default one."""
    return [f for f in files if f.category == DEFAULT] or [f for f in files if f.category == REAL_TIME]


class Site:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        reference = connection.patiently("the front page", self.front_page)
        own = connection.url.copy_with(path=re.sub(r"/*(/index\.html?)?$", "", connection.url.path) + "/")
        self._services = own if len(reference) < 2 else connection.within_site(own, reference.rstrip("/") + "/")
        self.key = (own.netloc + own.raw_path).decode().rstrip("/")
        """The same over HTTP and HTTPS, and with or without a closing slash."""

    def front_page(self) -> str:
        """What it says of where the services are."""
        page = self._connection.text(self._connection.url, None, _PAGE_BYTES)
        if not (found := _SERVICES.search(page)):
            raise SiteFault(f"this is not the front page of a Madrigal site. It says {quoted(page)}")
        return found[1]

    def _list(self, what: str, service: str, query: Query, read: Callable[[list[str]], T]) -> tuple[list[T], list[str]]:
        """The lines that can be read, and those that cannot."""
        url = self._services.join(service)
        text = self._connection.patiently(what, lambda: self._connection.text(url, query, _LIST_BYTES))
        entries, unreadable = [], []
        for line in filter(str.strip, text.split("\n")):
            try:
                entries.append(read([field.strip() for field in line.split(",")]))
            except (ValueError, IndexError, OverflowError):
                unreadable.append(line)
        if unreadable and not entries:
            raise SiteFault(f"in place of {what} the site sent {quoted(text)}")
        return entries, unreadable

    def instrument_codes(self, wanted: Sequence[int | str]) -> list[int]:
        """Mnemonics are the site's own. One may stand for several antennas."""
        names = [str(name).strip().lower() for name in wanted]
        codes = [int(name) for name in names if re.fullmatch("-?[0-9]{1,9}", name)]
        if mnemonics := [name for name in names if not re.fullmatch("-?[0-9]{1,9}", name)]:
            what = "the list of instruments"
            known, _ = self._list(what, "getInstrumentsService.py", {}, lambda f: (f[2].lower(), int(f[1])))
            for mnemonic in mnemonics:
                if not (found := [code for name, code in known if name == mnemonic]):
                    close = get_close_matches(mnemonic, {name for name, _ in known})
                    advice = f"Did you mean {' or '.join(map(quoted, close))}?" if close else "Give its code"
                    raise UsageError(f"the site has no instrument '{mnemonic}'. {advice}")
                codes += found
        return sorted(set(codes))

    def experiments(self, codes: Sequence[int], start: datetime, end: datetime) -> tuple[list[Experiment], list[str]]:
        """Those that touch the period, ends included; and the lines that cannot be read."""
        query: dict[str, object] = {"code": list(codes) or 0, "local": 1}
        for side, moment in (("start", start), ("end", end)):
            query |= {side + part: value for part, value in zip(_TIME_PARTS, moment.timetuple(), strict=False)}
        return self._list("the list of experiments", "getExperimentsService.py", query, _experiment)

    def files(self, experiment: Experiment) -> tuple[list[SiteFile], list[str]]:
        query = {"id": experiment.id}
        what = f"the list of files of {experiment}"
        return self._list(what, "getExperimentFilesService.py", query, lambda fields: _file(fields, experiment))

    def file_times(self, folder: str) -> dict[str, str]:
        """By the end of their path, as the site gives it. One try, since a download can do without."""
        if not folder:  # the site would walk through all that it has
            return {}
        text = self._connection.text(self._services.join("listFileTimesService.py"), {"expDir": folder}, _LIST_BYTES)
        lines = (_FILE_TIME.fullmatch(line.strip()) for line in text.split("\n"))
        return {found[1].lstrip("/"): found[2] for found in lines if found}

    def content(self, file: SiteFile, user: DownloadSettings) -> AbstractContextManager[Iterator[bytes]]:
        name, email, affiliation = (getattr(user, key).strip() for key in USER_KEYS)
        query = {"user_fullname": name, "user_email": email, "user_affiliation": affiliation}
        url = self._services.join("getMadfile.cgi")
        return self._connection.reply(url, {"fileName": file.path, "fileType": _AS_HDF5} | query)
