"""EISCAT's MAT files: GUISDAP results and raw dumps."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ....models.tables import eiscat
from ....parsers.core.content import Content
from ....parsers.core.errors import NotData, unexpected
from ....parsers.core.records import RecordBlock
from ....parsers.eiscat.dumps import DUMP_VARIABLES, Dump, read_dump
from ....parsers.eiscat.guisdap import RESULT_VARIABLES, read_result
from ....parsers.eiscat.mat import Value, read_mat, variable_names
from ....parsers.eiscat.mat_layout import mat_version
from ....parsers.eiscat.results import Results
from ....parsers.eiscat.times import name_mismatch
from ..contract import CodeTableChoice, Exactness, Format, Item, Note, ReadOptions, Records, Rows, Segment
from .codes import CODE_TABLE, DUMP_KINDAT, LONGEST_PAUSE_S, cedar_pointing, instrument_code, quantity, variable_rows
from .identity import SAME_PRODUCTS, setups
from .results import ResultItems, experiment_name, kinst_of
from .words import DUMP, to_words

RESULT_FORMAT, DUMP_FORMAT = "guisdap", "eiscat-dump"
_SETTINGS_VARIABLES = {"siteid", "data_path", "result_path", "intper", "path_exps", "GUP_iniver"}
_TIME_OF_ANALYSIS = re.compile(r"\s*\d\d-\w{3}-\d{4}( \d\d:\d\d:\d\d)?$")
_SETUP = ("r_code", "r_gfd.expver", "r_gfd.intper", "r_gfd.extra")


def _detect(content: Content) -> str | None:
    return _format_by_variables(variable_names(content)) if mat_version(content.head) else None


def _format_by_variables(variables: Iterable[str]) -> str:
    names = []
    for name in variables:
        if name in RESULT_VARIABLES:
            return RESULT_FORMAT
        names.append(name)
    if DUMP_VARIABLES.intersection(names):
        return DUMP_FORMAT
    if _SETTINGS_VARIABLES.intersection(names):
        raise NotData("a GUISDAP settings file, not data")
    if any(name.startswith(("hgS_", "hgM_")) for name in names):
        raise NotData("a MATLAB figure, not data")
    if all(name.startswith("name_") for name in names):
        return RESULT_FORMAT  # cut before its first r_ variable, as the reader will say
    found = f"a MAT file with the variables {', '.join(names[:8])}{'...' * (len(names) > 8)}"
    raise unexpected("its variables", "a GUISDAP result (r_time...) or an EISCAT dump (d_parbl...)", found)


def _analysis_key(results: Results) -> str:
    """All that the files of one analysis agree in. When it ran is left out, since a run may take days."""
    analysis = results.analysis
    facts = vars(analysis) | {"signature": _TIME_OF_ANALYSIS.sub("", analysis.signature or "")}
    setup = [value if isinstance(value, str) else value.real.tolist() for value in _setup(results)]
    numbers = [results.scalars[name].item() for name in ("magic_constant", "ion1_mass") if name in results.scalars]
    return json.dumps([*facts.values(), bool(results.gates), *numbers, *setup])


def _setup(results: Results) -> list[Value]:
    found = [results.variables[name] for name in _SETUP if name in results.variables]
    if isinstance(dumps := results.variables.get("r_gfd.data_path"), str):
        found.append(dumps.rstrip("/").rpartition("/")[2])  # names the scan pattern too
    return found


def _result_items(results: Results, name: str) -> Iterator[Item]:
    kinst = kinst_of(results)
    if results.vectors:
        yield Segment(0, kinst, experiment_name(results))
    else:
        # Hashed, since a setup may be longer than an index can hold.
        key = hashlib.sha256(f"{kinst} {_analysis_key(results)}".encode()).hexdigest()[:24]
        yield Segment(0, kinst, experiment_name(results), key, LONGEST_PAUSE_S, unique_end=True)
        yield from map(Note, name_mismatch(name, results.end[0].item()))
    yield from ResultItems(kinst).of(results)


def _dump_items(dump: Dump, name: str, store_arrays: bool) -> Iterator[Item]:
    block, values = dump.block, dict(dump.block.values)
    antenna, experiment = values["antenna"], values.get("experiment_name", "unknown")
    kinst = instrument_code(None, antenna, block.end.year)
    label = f"{experiment.split(maxsplit=1)[-1][:200]}@{antenna or 'unknown'}"
    yield Segment(0, kinst, f"{block.start:%Y-%m-%d}_{label}", f"dumps {kinst} {label}", LONGEST_PAUSE_S)

    channels = (values.get(f"rx_frequency_{number}_mhz", 0) for number in range(1, 10))
    values["frequency_hz"] = next((megahertz * 1e6 for megahertz in channels if megahertz > 0), None)
    shown = [[values.get(column)] for column in ("azimuth", "elevation", "power_w", "frequency_hz")]
    azimuth, elevation, power, frequency = np.array(shown, np.float64)
    scalars = [*cedar_pointing(azimuth, elevation), quantity(486, power / 1000), quantity(490, frequency)]
    start, end = np.array([[block.start], [block.end]], "datetime64[us]")
    zero = np.zeros(1, np.int64)
    yield Records(RecordBlock(kinst, DUMP_KINDAT, zero, start, end, zero, scalars, native=DUMP))
    yield Rows("eiscat_dump_entries", {"record_id": zero} | {column: [value] for column, value in values.items()})
    count = len(dump.entries)
    as_read = {"record_id": np.zeros(count, np.int64), "entry": np.arange(1, count + 1), "value": dump.entries}
    yield Rows("eiscat_parameter_blocks", as_read)
    yield from variable_rows(dump.variables, with_arrays=store_arrays)
    yield from map(Note, block.notes + name_mismatch(name, block.end))


def _normalise(content: Content, format_name: str, options: ReadOptions) -> Iterator[Item]:
    damage = None
    with np.errstate(all="ignore"):  # files do hold NaN and infinities
        mat = read_mat(content, options.settings.limits)
        _format_by_variables(mat.kinds)  # a settings file is none of the data, even under --format
        if format_name == DUMP_FORMAT:
            dump = read_dump(mat)
            items, damage = list(_dump_items(dump, content.name, options.settings.eiscat.store_arrays)), dump.damage
        else:
            items = list(_result_items(read_result(mat), content.name))
    yield CodeTableChoice(CODE_TABLE)
    yield from items
    if damage:
        raise damage


FORMAT = Format(
    name="eiscat-mat",
    version=2,
    formats=(RESULT_FORMAT, DUMP_FORMAT),
    maturity="real Tromso UHF results with GUISDAP's own converter, and real Svalbard dumps; "
    "for other sites, MAT v7.3 and dumps from before 2000, the documents alone",
    detect=_detect,
    normalise=_normalise,
    sources=eiscat.SOURCES,
    to_words=to_words,
    exactness=lambda _: Exactness.ORIGINAL,
    setups=setups,
    same_products=SAME_PRODUCTS,
)
