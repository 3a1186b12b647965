"""EISCAT's own HDF5 files, which load into the same tables as GUISDAP's MAT files."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ....models.tables.eiscat import results as eiscat_results
from ....parsers.core.content import Content
from ....parsers.eiscat.hdf5_results import is_eiscat_hdf5, read_hdf5_results
from ..contract import CodeTableChoice, Exactness, Format, Item, ReadOptions, Segment
from .codes import CODE_TABLE
from .identity import DATACITE, setups
from .results import ResultItems, experiment_name, kinst_of
from .words import to_words

_NAME = "eiscat-hdf5"


def _normalise(content: Content, _: str, options: ReadOptions) -> Iterator[Item]:
    yield CodeTableChoice(CODE_TABLE)
    items = None
    with closing(read_hdf5_results(content, options.settings.limits)) as pieces:
        while True:
            made: list[Item] = []
            with np.errstate(all="ignore"):  # files do hold NaN and infinities; the state must not outlast a yield
                if (results := next(pieces, None)) is None:
                    return
                if items is None:  # a file is one whole analysis, and so an experiment of its own
                    items = ResultItems(kinst_of(results))
                    made.append(Segment(0, items.kinst, experiment_name(results)))
                made += items.of(results)
            yield from made


FORMAT = Format(
    name=_NAME,
    version=2,
    formats=(_NAME,),
    maturity="three real files, and for one of them the MAT files that it was made from",
    detect=lambda content: _NAME if is_eiscat_hdf5(content) else None,
    normalise=_normalise,
    sources=eiscat_results.SOURCES,
    to_words=to_words,
    credit=DATACITE,
    exactness=lambda _: Exactness.SECONDARY,
    setups=setups,
)
