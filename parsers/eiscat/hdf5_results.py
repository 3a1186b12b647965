"""EISCAT's own HDF5 files: a period's results, or its vector velocities.

Each table under /data has a line for each parameter, which the table of the same name under /metadata describes. A
parameter is in par0d if it never varies, in par1d if it has one value an integration, and else in par2d or par2d_pp.
"""

import re
from collections.abc import Generator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...config.eiscat import BASIC_PARAMETERS
from ...config.settings.limits import Limits
from ..core.content import Content
from ..core.errors import FormatError, unexpected
from ..core.hdf5 import MOST_DEPTH, SIGNATURE, child, guarded, is_dataset, opened, unpadded
from ..core.hdf5_arrays import Arrays
from ..core.records import Floats, Integers
from .mat import Value
from .results import (
    COVARIANCES,
    LOCATION_PARTS,
    VECTOR_COLUMNS,
    WIDTHS,
    Analysis,
    Results,
    Series,
    correlation_pairs,
    median,
    parameter_names,
)
from .times import from_unix

_PIECE_CELLS = 2_000_000
_MOST_VARIABLES = 10_000
_TABLES = ("par0d", "par1d", "par2d", "par2d_pp")
_SCALARS = {
    "az": "azimuth",
    "el": "elevation",
    "Pt": "power_w",
    "SCangle": "half_scattering_angle",
    "Magic_const": "magic_constant",
    "phasepush": "phase_push_hz",
    "fradar1": "frequency_hz",
    "fradar": "frequency_hz",
    "m0": "ion1_mass",
    **{f"m0{n}": f"ion{n}_mass" for n in (1, 2, 3)},
    **{f"XMITloc{n}": f"transmitter_{part}" for n, part in enumerate(LOCATION_PARTS, 1)},
    **{f"RECloc{n}": f"receiver_{part}" for n, part in enumerate(LOCATION_PARTS, 1)},
}
_GATES = {"h": "altitude_km", "range": "range_km", "status": "status", "iter": "iterations"}
_GATES |= {"res1": "chi_square", "res2": "chi_square_deviation", "po": "oxygen_fraction", "po+": "oxygen_fraction"}
_GATES |= dict(zip(("w1", "w2", "w3"), WIDTHS, strict=True))
_FITTED = dict(zip(("Ne", "Ti", "Tr", "Collf", "Vi"), BASIC_PARAMETERS, strict=True)) | {
    "wn": "noise",
    "dc": "dc_spike",
}
_IONS = {28.0: "pm", 30.0: "pm", 30.5: "pm", 32.0: "pm", 16.0: "po+", 4.0: "phe+", 1.0: "ph+"}
_PROFILE = {"pprange": "range_km", "pp": "power", "pperr": "power_error", "ppw": "width_km"}
_VECTORS = dict(zip(("lat", "lon", "h", "vi_east", "vi_north", "vi_up"), VECTOR_COLUMNS, strict=True))
_VECTORS |= {f"var_vi_{way}": f"velocity_{way}_variance" for way in ("east", "north", "up")}
_VECTORS |= {f"vi_crossvar_{pair}": name for pair, name in zip(("12", "23", "13"), COVARIANCES, strict=True)}
_VECTORS |= {"vi_solidangle": "solid_angle"}

Wanted = list[tuple[str, str]]
"""Names in the file, each with its column."""


@dataclass(frozen=True)
class _Line:
    table: str
    number: int
    description: str
    unit: str


def is_eiscat_hdf5(content: Content) -> bool:
    """Madrigal's groups are /Data and /Metadata; these are in lower case."""
    if not content.head.startswith(SIGNATURE):
        return False
    try:
        with opened(content) as file, guarded("HDF5 structure"):
            return child(child(file, "data"), "utime") is not None and child(file, "metadata") is not None
    except FormatError:
        if b"utime\0" in content.head:
            raise
        return False


def _others(group: Any, skipped: set[str], arrays: Arrays, into: dict[str, Value], path: str) -> None:
    if path.count("/") > MOST_DEPTH or len(skipped) > _MOST_VARIABLES:
        raise unexpected(f"/{path}", "groups of bounded size", "an endless nest")
    for key in group:
        node, name = child(group, key), f"{path}/{key}"
        if node is None or name in skipped:
            continue
        skipped.add(name)
        if not is_dataset(node):
            _others(node, skipped, arrays, into, name)
        elif node.size and node.dtype.kind in "SO":
            rows = np.atleast_2d(arrays.whole(node))
            into[name] = "\n".join("\t".join(map(unpadded, row.ravel())) for row in rows)
        elif node.size and node.dtype.kind in "fiuc":
            into[name] = arrays.whole(node)


class _File:
    def __init__(self, file: Any, arrays: Arrays) -> None:
        self.file, self.arrays = file, arrays
        self.data, self.metadata = child(file, "data"), child(file, "metadata")
        self.start, self.end = from_unix(arrays.whole(self._numbers("utime", 2)).astype(np.float64), "/data/utime")
        self.lines: dict[str, _Line] = {}
        self.tables: dict[str, Any] = {}
        self.used: set[str] = set()
        for table in _TABLES:
            if child(self.data, table) is not None:
                described = self.texts(table, 3)
                self.tables[table] = self._numbers(table, len(described))
                for number, (name, description, unit, *_) in enumerate(described):
                    self.lines.setdefault(name, _Line(table, number, description, unit))
        for table, length in (("par0d", 1), ("par1d", len(self.start))):
            if table in self.tables:
                self._check_length(table, length)
                self.tables[table] = arrays.whole(self.tables[table])

    def _numbers(self, name: str, n_lines: int) -> Any:
        node = child(self.data, name)
        if not is_dataset(node) or node.ndim != 2 or len(node) != n_lines or node.dtype.kind not in "fiu":
            raise unexpected(f"/data/{name}", f"{n_lines} lines of numbers", node)
        self.arrays.check_written(node)
        return node

    def _check_length(self, table: str, length: int) -> None:
        if (found := self.tables[table].shape[1]) != length:
            raise unexpected(f"/data/{table}", f"{length:,} values a parameter", f"{found:,}")

    def texts(self, name: str, width: int) -> list[list[str]]:
        node = child(self.metadata, name)
        if not is_dataset(node) or node.ndim != 2 or node.shape[1] < width or node.dtype.kind not in "SO":
            raise unexpected(f"/metadata/{name}", "a table of names", node)
        return [list(map(unpadded, row)) for row in self.arrays.whole(node)]

    def each_integration(self, name: str) -> Floats:
        line = self.lines[name]
        if line.table not in ("par0d", "par1d"):
            raise unexpected(f"/data/{line.table}", f"one {name} an integration", "one a gate")
        return np.broadcast_to(self.tables[line.table][line.number].astype(np.float64), len(self.start))

    def present(self, wanted: Wanted) -> Wanted:
        found = [(name, column) for name, column in wanted if name in self.lines]
        self.used.update(name for name, _ in found)
        return found

    def counts(self, name: str, table: str) -> Integers:
        """Each integration's rows. With one gate an integration, as at a remote site, there is no par2d."""
        self.used.add(name)
        if name not in self.lines and table in self.tables:
            raise unexpected("/data/par1d", f"the parameter {name}", "none of that name")
        counts = self.each_integration(name) if name in self.lines else np.ones(len(self.start))
        sound = (counts >= 0) & (counts == np.floor(counts)) & (counts <= (2**24 if table in self.tables else 1))
        if not sound.all():
            raise unexpected(f"parameter {name}", f"a count of rows of /data/{table}", counts[~sound][0])
        if table in self.tables:
            self._check_length(table, int(counts.sum()))
        return counts.astype(np.int64)

    def in_our_units(self, name: str, column: str, values: Floats) -> Floats:
        line = self.lines[name]
        if column.endswith("_km") and line.unit != "km":
            if line.unit != "m":
                raise unexpected(f"parameter {name}", "the unit m or km", repr(line.unit))
            return values / 1000
        if column in ("velocity_toward", "velocity_toward_apriori"):
            # The fit is positive away unless the file says otherwise; its a priori value is the other way round.
            said_toward = "toward" in line.description or (name != "Vi" and "away" not in line.description)
            return values if said_toward else -values
        return np.sqrt(values) if name.startswith("var_") and column.endswith("_error") else values

    def series(self, wanted: Wanted, table: str, counts: Integers, part: slice) -> Series:
        first, kept = int(counts[: part.start].sum()), counts[part]
        if table in self.tables:
            self.arrays.check_size(self.tables[table], len(self.tables[table]) * int(kept.sum()))
            lines = self.tables[table][:, first : first + int(kept.sum())]
        columns = {}
        for name, column in wanted:
            if self.lines[name].table == table:
                values = lines[self.lines[name].number].astype(np.float64)
            else:
                values = np.repeat(self.each_integration(name)[part], kept)
            columns[column] = self.in_our_units(name, column, values)
        return Series(kept, columns)

    def variables(self) -> dict[str, Value]:
        """All but the pictures and what went into columns."""
        found: dict[str, Value] = {}
        skipped = {f"data/{name}" for name in (*_TABLES, "utime")}
        _others(self.data, skipped, self.arrays, found, "data")
        _others(self.metadata, skipped, self.arrays, found, "metadata")
        for table, lines in self.tables.items():
            left = {line.number: name for name, line in self.lines.items() if line.table == table}
            if numbers := [number for number, name in left.items() if name not in self.used]:
                self.arrays.check_size(child(self.data, table), len(numbers) * lines.shape[1])
                found |= {left[number]: values for number, values in zip(numbers, lines[numbers], strict=True)}
        return found


def _analysis(source: _File, variables: dict[str, Value]) -> Analysis:
    names = {row[0]: row[1] or None for row in source.texts("names", 2)}
    software = {
        name.removeprefix("metadata/software/"): text for name, text in variables.items() if isinstance(text, str)
    }
    return Analysis(
        *map(names.get, ("name_site", "name_ant", "name_expr")),
        strategy=software.get("strategy") or software.get("strategies"),
        version=software.get("GUISDAP_ver"),
        signature=names.get("name_sig"),
    )  # type: ignore[misc]


def _fit_columns(source: _File) -> tuple[Wanted, Wanted]:
    """The gates' columns, and those of the squared correlations."""
    masses = [float(source.each_integration(name)[0]) for name in sorted(source.lines) if re.fullmatch(r"m0\d?", name)]
    fitted = list(_FITTED.items())
    for number, mass in enumerate(masses[1:3], 2):
        if ion := _IONS.get(mass):
            fitted += [(name, f"ion{number}_fraction") for name in {ion, ion.rstrip("+")}]
    forms = {"{}": "{}", "var_{}": "{}_error", "apr{}": "{}_apriori", "apr{}_error": "{}_apriori_error"}
    gates = [(theirs.format(name), ours.format(column)) for name, column in fitted for theirs, ours in forms.items()]
    width = 1 + sum(bool(re.fullmatch(r"crossvar_1\d", name)) for name in source.lines)
    pairs = correlation_pairs(parameter_names(width, len(masses)))
    squares = [(f"crossvar_{one}{other}", f"corr_{pair}_squared") for one, other, pair in pairs if pair]
    return source.present([*_GATES.items(), *gates]), source.present(squares)


def _scalars(source: _File) -> dict[str, Floats]:
    found = {
        column: source.in_our_units(name, column, source.each_integration(name))
        for name, column in source.present(list(_SCALARS.items()))
    }
    if temperatures := [source.each_integration(name) for name in source.lines if re.fullmatch(r"Tsys\d*", name)]:
        found["system_temperature"] = np.array(list(map(median, np.transpose(temperatures).tolist())))
    return found


def read_hdf5_results(content: Content, limits: Limits) -> Generator[Results, None, None]:
    """The integrations, in pieces of bounded size. The first piece carries the file's other variables."""
    with opened(content) as file, guarded("HDF5 structure"):
        source = _File(file, Arrays(content, limits))
        if not len(source.start):
            raise unexpected("/data/utime", "the times of one integration or more", "none")
        plan: dict[str, tuple[Wanted, str, Integers]] = {}
        if "vi_east" in source.lines:
            plan["vectors"] = source.present(list(_VECTORS.items())), "par2d", source.counts("nrec", "par2d")
        elif "Ne" in source.lines:
            gates, squares = _fit_columns(source)
            plan["gates"] = gates + squares, "par2d", source.counts("nrec", "par2d")
        elif "par2d" in source.tables:
            raise unexpected("/metadata/par2d", "GUISDAP's Ne or vi_east", ", ".join(source.lines))
        if "pp" in source.lines:
            plan["profile"] = source.present(list(_PROFILE.items())), "par2d_pp", source.counts("ppnrec", "par2d_pp")
        if not plan:
            raise unexpected("/metadata", "the parameter Ne, pp or vi_east", ", ".join(source.lines) or "none")
        if not any(counts.any() for _, _, counts in plan.values()):
            raise unexpected("/data", "one gate or more", "none")
        scalars = {} if "vectors" in plan else _scalars(source)
        variables = source.variables()
        analysis = _analysis(source, variables)
        piece_no = np.cumsum(sum(counts * len(wanted) for wanted, _, counts in plan.values())) // _PIECE_CELLS
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(piece_no)) + 1).tolist(), len(piece_no)]):
            part = slice(first, last)
            series = {kind: source.series(*what, part) for kind, what in plan.items()}
            fits = series["gates"].columns if "gates" in series else {}
            yield Results(
                analysis,
                source.start[part],
                source.end[part],
                {name: values[part] for name, values in scalars.items()},
                series.get("gates"),
                series.get("profile"),
                series.get("vectors"),
                {name: fits.pop(name) for name in list(fits) if name.endswith("_squared")},
                {} if first else variables,
            )
