"""Going back to the source of a loaded file, wherever its content was last seen."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

import sqlalchemy as sa

from ...config.errors import IonodbError
from ...config.settings.limits import Limits
from ...models.tables.core import files, seen_paths
from ...parsers.core.content import Content
from ...parsers.core.errors import FormatError
from .detect import is_archive
from .discover import Candidate, discover, unreadable
from .paths import disk_path, may_lie_within
from .unpack import Unpacked, members, unpacked


def _within(candidate: Candidate, limits: Limits, wanted: Callable[[str], bool]) -> Iterator[tuple[str, Unpacked]]:
    with unpacked(candidate, limits, salvage=True) as source:
        if not is_archive(source.content):
            yield candidate.path, source
            return
        for member, problem in members(candidate, source, limits):
            if not wanted(member.path) or isinstance(problem, FormatError):
                continue
            if problem:
                raise problem
            with suppress(FormatError):  # one bad member must not hide the others
                yield from _within(member, limits, wanted)


def contents_on_disk(
    on_disk: str, limits: Limits, wanted: Callable[[str], bool] = lambda _: True
) -> Iterator[tuple[str, Unpacked]]:
    """The path and content of a file, or of each wanted member of an archive. Each is open until the next is asked."""
    candidates, refused = discover([disk_path(on_disk)])
    if refused or len(candidates) != 1:
        raise IonodbError(refused[0].message if refused else "it is a folder now")
    try:
        yield from _within(candidates[0], limits, wanted)
    except OSError as error:
        raise IonodbError(unreadable(error)) from None


@contextmanager
def open_source(connection: sa.Connection, file_id: int, limits: Limits) -> Iterator[Content]:
    """A loaded file's content, from its own path or a known copy. Its hash is checked."""
    path, sha256 = connection.execute(sa.select(files.c.path, files.c.sha256).where(files.c.id == file_id)).one()
    seen = sa.select(seen_paths.c.path, seen_paths.c.on_disk)
    places = connection.execute(seen.where((seen_paths.c.sha256 == sha256) | (seen_paths.c.path == path))).all()
    problems = []
    for place, on_disk in sorted(map(tuple, places), key=lambda row: row[0] != path) or [(path, path)]:
        with closing(contents_on_disk(on_disk, limits, partial(may_lie_within, place))) as contents:  # type: ignore[type-var]
            try:
                found = next((source for _, source in contents if source.sha256() == sha256), None)
                problem = "its content has changed since it was loaded (its hash differs)"
            except IonodbError as error:
                found, problem = None, str(error)
            if found:
                yield found.content
                return
        problems.append(f"{place}: {problem}")
    raise IonodbError(f"cannot read the source again. {'; '.join(problems)}. If it has moved, ingest it where it is")
