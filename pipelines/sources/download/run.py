"""A download: list what the site offers, and fetch what is new or changed, one file at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from ....config.errors import IonodbError, UsageError
from ....config.settings import Settings
from .connection import Connection, PassingFault, SiteFault, parse_url, quoted, shown
from .folder import Entry, Folder, Signs, local_name
from .receive import receive
from .report import DownloadReport, Item, Request, Result
from .site import REAL_TIME, Experiment, Site, SiteFile, defaults

Progress = Callable[[int, int], None]

_ALL_TIME = datetime(1900, 1, 1), datetime(2100, 1, 1)
_MOST_TIMELESS_FOLDERS = 3


class Watcher:
    """Hears of a download as it goes. This one does nothing."""

    def settled(self, item: Item) -> None:
        pass

    def retrying(self, message: str) -> None:
        pass

    def listing(self) -> AbstractContextManager[Progress | None]:
        """Takes the number of experiments that are listed, and of all."""
        return nullcontext()

    def fetching(self, name: str, number: int, total: int) -> AbstractContextManager[Progress | None]:
        """Takes the bytes that have come, and all that will."""
        return nullcontext()


def _change(old: Signs, new: Signs) -> str | None:
    """Why a file may have changed. An experiment's time moves with any of its files, so a file's own comes first."""
    if (old.category, old.status) != (new.category, new.status):
        return "its status or category at the site has changed"
    if old.file_time and new.file_time:
        return "its time at the site has changed" if old.file_time != new.file_time else None
    if (old.start, old.end) != (new.start, new.end):
        return "its experiment's period has changed"
    if old.experiment_time and new.experiment_time and old.experiment_time != new.experiment_time:
        return "its experiment has changed"
    if new.file_time:
        return "the site now gives its time"
    return "it is a real-time file, and the site gives no time for it" if new.category == REAL_TIME else None


def _period(request: Request) -> tuple[datetime, datetime]:
    """As the site is asked for it: in whole seconds, and never narrower than the request."""
    start, end = (
        min(max(t, _ALL_TIME[0]), _ALL_TIME[1]) for t in (request.start or datetime.min, request.end or datetime.max)
    )
    return start, end + timedelta(seconds=bool(end.microsecond))


def _same_experiment(entry: Entry, experiment: Experiment) -> bool:
    """Not by id, since a site numbers its experiments anew."""
    start, end = entry.signs.start, entry.signs.end
    overlap = start == experiment.start or (start < experiment.end and experiment.start < end)
    return overlap and entry.kinst == experiment.kinst


@dataclass
class _Download:
    request: Request
    settings: Settings
    connection: Connection
    site: Site
    folder: Folder
    watcher: Watcher
    report: DownloadReport
    offered: dict[str, SiteFile] = field(default_factory=dict)
    """The default files of every kind, by their path."""
    gone: dict[str, Entry] = field(default_factory=dict)
    """The files that we have, and that would be among those if they were still default files."""
    planned: set[str] = field(default_factory=set)
    """The places that a dry run would have filled."""
    times: dict[str, dict[str, str]] = field(default_factory=dict)
    timeless_folders: int = 0

    def _settle(self, item: Item) -> None:
        self.report.items.append(item)
        self.watcher.settled(item)

    def _note(self, note: str) -> None:
        if note not in self.report.notes:
            self.report.notes.append(note)

    @contextmanager
    def _apart(self, source: str) -> Iterator[None]:
        """One failure does not stop the rest, unless the whole site has gone."""
        try:
            yield
        except SiteFault as fault:
            self._settle(Item(Result.FAILED, source, message=str(fault)))
            if isinstance(fault, PassingFault):
                try:
                    self.site.front_page()
                except SiteFault as error:
                    raise SiteFault(f"it no longer answers, so the rest is left for the next run: {error}") from None

    def _fail_lines(self, source: str, lines: Sequence[str]) -> None:
        for line in lines:
            self._settle(Item(Result.FAILED, source, message=f"cannot read the line {quoted(line)}"))

    def _list(self) -> None:
        codes = self.site.instrument_codes(self.request.instruments)
        listed, unreadable = self.site.experiments(codes, *_period(self.request))
        self._fail_lines("the list of experiments", unreadable)
        experiments = [e for e in dict.fromkeys(listed) if self.request.overlaps(e.start, e.end)]
        seen, unseen = list[Experiment](), list[Experiment]()
        with self.watcher.listing() as progress:
            for number, experiment in enumerate(experiments, 1):
                (seen if self._list_files(experiment) else unseen).append(experiment)
                if progress:
                    progress(number, len(experiments))
        if not experiments:
            self._note("the site has no experiment of these instruments in this period")
        for entry in self.folder.entries(self.site.key):
            if entry.source in self.offered or not self.request.overlaps(entry.signs.start, entry.signs.end):
                continue
            if any(_same_experiment(entry, experiment) for experiment in unseen):
                continue
            would_be_listed = not unreadable and (not codes or entry.kinst in codes)
            if would_be_listed or any(_same_experiment(entry, experiment) for experiment in seen):
                self.gone[entry.source] = entry

    def _list_files(self, experiment: Experiment) -> bool:
        """Whether all its default files are now known."""
        if not experiment.is_local:
            message = f"its files are at another site, {quoted(experiment.site_name)}, which was not contacted"
            self._settle(Item(Result.SKIPPED, str(experiment), message=message))
            return False
        with self._apart(str(experiment)):
            files, unreadable = self.site.files(experiment)
            self._fail_lines(str(experiment), unreadable)
            for file in defaults(files):
                self.offered.setdefault(file.path, file)
            return not unreadable
        return False

    def _file_time(self, file: SiteFile) -> str | None:
        if file.folder not in self.times and self.timeless_folders < _MOST_TIMELESS_FOLDERS:
            try:
                self.times[file.folder] = self.site.file_times(file.folder)
                self.timeless_folders = 0
            except SiteFault:
                self.times[file.folder] = {}
                self.timeless_folders += 1
        times, parts = self.times.get(file.folder, {}), file.path.split("/")
        endings = ("/".join(parts[first:]) for first in range(len(parts)))
        return next((times[ending] for ending in endings if ending in times), None)

    def _signs(self, file: SiteFile) -> Signs:
        """Taken before the file, so that a change during the fetch shows next time."""
        experiment, time = file.experiment, self._file_time(file)
        if not time:
            told_by = "its experiment's time, its" if experiment.changed else "its experiment's period, its"
            self._note(f"where the site gave no time for a file, a change shows only in {told_by} status or its name")
        return Signs(file.category, file.status, time, experiment.changed, experiment.start, experiment.end)

    def _predecessor(self, file: SiteFile, name: str) -> Entry | None:
        """The same file under the path that it had before. Left beside it, the old content could be preferred."""
        namesakes = (entry for entry in self.gone.values() if entry.place.rpartition("/")[2] == name)
        return next((entry for entry in namesakes if _same_experiment(entry, file.experiment)), None)

    def _free_place(self, file: SiteFile, name: str, content: tuple[int, str] | None = None) -> str:
        """A file that we did not fetch is never replaced. It is taken for ours if it has the very same content."""
        for place in self.folder.places(self.site.key, file.path, name):
            claimed = self.folder.owner(place) or place in self.planned
            if not claimed and (not self.folder.has(place) or (content and self.folder.holds(place, *content))):
                return place
        raise SiteFault("every place for its name is taken")

    def _reason(self, entry: Entry, file: SiteFile, signs: Signs) -> str | None:
        if not self.folder.holds(entry.place, entry.size, entry.sha256, entry.mtime_ns):
            return f"the copy here was {'altered' if self.folder.has(entry.place) else 'missing'}"
        return "its path at the site has changed" if entry.source != file.path else _change(entry.signs, signs)

    def _receive(self, file: SiteFile, progress: Progress | None) -> str:
        with self.site.content(file, self.settings.download) as chunks:
            return receive(chunks, self.folder.partial, self.settings.limits, progress or (lambda *_: None))

    def _bring(self, file: SiteFile, number: int, total: int) -> Item:
        name = local_name(file.name)
        signs = self._signs(file)
        old = self.folder.entry(self.site.key, file.path) or self._predecessor(file, name)
        reason = self._reason(old, file, signs) if old else ""
        if old:
            self.gone.pop(old.source, None)
        if old and reason is None:
            if old.withdrawn and not self.request.dry_run:
                self.folder.note(replace(old, withdrawn=False))
            return Item(Result.UNCHANGED, file.path, self.folder.path / old.place, known=True)
        result = Result.CHANGED if old else Result.NEW
        message = "; ".join(filter(None, (reason, "the site marks it as private" if file.is_private else None)))
        if self.request.dry_run:
            self.planned.add(place := old.place if old else self._free_place(file, name))
            return Item(result, file.path, self.folder.path / place, message)

        with self.watcher.fetching(name, number, total) as progress:
            sha256 = self.connection.patiently(name, lambda: self._receive(file, progress))
        status = self.folder.partial.stat()
        size = status.st_size
        place = old.place if old else self._free_place(file, name, (size, sha256))
        path, kinst = self.folder.path / place, file.experiment.kinst
        entry = Entry(self.site.key, file.path, place, kinst, file.kindat, signs, size, status.st_mtime_ns, sha256)
        if self.folder.holds(place, size, sha256):  # left untouched, so that no scan reads it again
            self.folder.note(replace(entry, mtime_ns=path.stat().st_mtime_ns))
            return Item(Result.UNCHANGED, file.path, path, "fetched, and the same as the copy here", size, known=True)
        self.folder.publish(entry)
        return Item(result, file.path, path, message, size)

    def _tell_withdrawn(self, entry: Entry) -> None:
        others = [
            file.name
            for file in self.offered.values()
            if file.kindat == entry.kindat and _same_experiment(entry, file.experiment)
        ]
        instead = f", which now offers {', '.join(map(quoted, others[:3]))}" if others else ""
        message = f"no longer a default file at the site{instead}. It is kept; see `ionodb list duplicates`"
        if not entry.withdrawn and not self.request.dry_run:
            self.folder.note(replace(entry, withdrawn=True))
        self._settle(
            Item(Result.WITHDRAWN, entry.source, self.folder.path / entry.place, message, known=entry.withdrawn)
        )

    def run(self) -> None:
        self._list()
        kindats = self.request.kindats
        wanted = [file for file in self.offered.values() if not kindats or file.kindat in kindats]
        if self.offered and not wanted:
            kinds = ", ".join(map(str, sorted({file.kindat for file in self.offered.values()})[:30]))
            self._note(f"no default file is of these kinds of data; the experiments have {kinds}")
        for number, file in enumerate(wanted, 1):
            with self._apart(file.path):
                self._settle(self._bring(file, number, len(wanted)))
        for entry in self.gone.values():
            if (not kindats or entry.kindat in kindats) and self.folder.has(entry.place):
                self._tell_withdrawn(entry)


def download(request: Request, settings: Settings, watcher: Watcher | None = None) -> DownloadReport:
    """A fault of the site or the disk is in the report, beside what came before it. Raises only UsageError."""
    if not request.dry_run and (missing := settings.download.missing_user_keys):
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in missing)
        raise UsageError(
            f"Madrigal must be told who fetches its files. Give {flags}, or set {', '.join(missing)} under [download]"
        )
    watcher, folder = watcher or Watcher(), Folder(request.folder)
    report = DownloadReport(shown(parse_url(request.url)), request.folder, request.dry_run)
    try:
        with Connection(request.url, settings.download, watcher.retrying) as connection:
            site = Site(connection)  # first, so that a wrong address leaves no folder
            with nullcontext(folder.read()) if request.dry_run else folder.held():
                _Download(request, settings, connection, site, folder, watcher, report).run()
    except (UsageError, BrokenPipeError):  # the pipe is the watcher's
        raise
    except IonodbError as error:
        report.fault = f"{report.site}: {error}" if isinstance(error, SiteFault) else str(error)
    except OSError as error:
        report.fault = f"cannot write in {request.folder}: {error.strerror or error}"
    return report


def check_site(request: Request, settings: Settings) -> None:
    """That it answers as Madrigal does, and knows the instruments. Nothing is fetched or tried twice."""
    with Connection(request.url, replace(settings.download, retries=0), lambda _: None) as connection:
        try:
            Site(connection).instrument_codes(request.instruments)
        except SiteFault as error:
            raise IonodbError(f"the mirror of {shown(connection.url)} cannot be used: {error}") from None
