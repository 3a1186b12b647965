"""GUISDAP's result files: one integration's fits and power profile, or a period's vector velocities."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..core.errors import FormatError, unexpected
from ..core.records import Floats
from .mat import MatFile, Value, as_text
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
from .times import from_fields, from_unix

_SAVE_ORDER = (
    *("r_ver", "name_expr", "name_site", "name_ant", "name_strategy", "r_time", "r_az", "r_el", "r_Pt", "r_m0"),
    *("r_range", "r_h", "r_param", "r_error", "r_res", "r_status", "r_iter", "r_dp", "r_w", "r_apriori"),
    *("r_apriorierror", "r_pp", "r_pprange", "r_pperr", "r_ppw", "r_XMITloc", "r_RECloc", "r_SCangle"),
)
"""Every version writes r_SCangle, after these and before its own additions. Some files are sorted by name instead."""
_NEVER_EMPTY = {"r_ver", "name_expr", "name_site", "r_time", "r_az", "r_el", "r_Pt", "r_m0", "r_XMITloc"}
_RANK = {name: rank for rank, name in enumerate(_SAVE_ORDER)}
RESULT_VARIABLES = frozenset({name for name in _SAVE_ORDER if name.startswith("r_")} | {"r_Magic_const", "Vdate"})

_SCALARS = {
    "r_az": ("azimuth",),
    "r_el": ("elevation",),
    "r_Pt": ("power_w",),
    "r_SCangle": ("half_scattering_angle",),
    "r_Magic_const": ("magic_constant",),
    "r_phasepush": ("phase_push_hz",),
    "r_XMITloc": tuple(f"transmitter_{part}" for part in LOCATION_PARTS),
    "r_RECloc": tuple(f"receiver_{part}" for part in LOCATION_PARTS),
    "r_m0": ("ion1_mass", "ion2_mass", "ion3_mass"),
}
_UNIX_EPOCH_DATENUM = 719_529
Names = Sequence[str | None]


class _Variables:
    """A file's variables. What does not go whole into a column stays in `left`, so that nothing is dropped."""

    def __init__(self, mat: MatFile) -> None:
        self.all, self.left, self.notes = mat.values, dict(mat.values), mat.notes()

    def text(self, name: str) -> str | None:
        text = as_text(self.all[name]) if name in self.all else None
        if text is not None:
            del self.left[name]
        return text or None

    def numbers(self, name: str) -> Floats:
        value = self.all[name]
        if isinstance(value, str) or value.ndim != 2:
            raise unexpected(f"variable {name}", "a matrix of numbers", _described(value))
        if value.dtype.kind != "c":
            return value.astype(np.float64, copy=False)
        self.notes.append(f"{name} has complex numbers, which are NULL in the tables and kept in eiscat_variables")
        return np.where(value.imag == 0, value.real, np.nan).astype(np.float64)

    def listed(self, name: str) -> list[float]:
        return self.numbers(name).ravel().tolist() if name in self.all else []

    def used(self, name: str) -> None:
        value = self.all[name]
        if isinstance(value, str) or value.dtype.kind != "c":
            del self.left[name]

    def table(self, name: str, n_rows: int, of: str) -> Floats:
        """A matrix with a row for each gate, even if it was saved the other way round."""
        matrix = self.numbers(name)
        if n_rows not in matrix.shape:
            raise unexpected(f"variable {name}", f"{n_rows} rows, as {of} has", _described(matrix))
        return matrix if len(matrix) == n_rows else matrix.T

    def spread(self, name: str, matrix: Floats, names: Names) -> dict[str, Floats]:
        if matrix.shape[1] <= len(names) and all(names[: matrix.shape[1]]):
            self.used(name)
        return {column: values for column, values in zip(names, matrix.T, strict=False) if column}

    def columns(self, name: str, n_rows: int, of: str, names: Names, *, vital: bool = True) -> dict[str, Floats]:
        if name not in self.all:
            return {}
        try:
            return self.spread(name, self.table(name, n_rows, of), names)
        except FormatError as error:
            if vital:
                raise
            self.notes.append(f"{error}; it is kept in eiscat_variables alone")
            return {}


def _described(value: Value) -> str:
    return "text" if isinstance(value, str) else f"the shape {' x '.join(map(str, value.shape))}"


@cache
def _error_names(names: tuple[str | None, ...]) -> Names:
    correlations = [pair and f"corr_{pair}" for _, _, pair in correlation_pairs(names)]
    return [*(name and f"{name}_error" for name in names), *correlations]


@cache
def _apriori_names(width: int, n_ions: int, suffix: str) -> Names:
    return [name and f"{name}_{suffix}" for name in parameter_names(width, n_ions)]


def _gates(source: _Variables, n_ions: int) -> Series | None:
    if "r_param" not in source.all:
        return None
    fits = source.numbers("r_param")
    count, width = fits.shape
    if not 5 <= width <= 64:
        raise unexpected("variable r_param", "a column for each of 5 or more parameters", _described(fits))
    if lacking := [name for name in ("r_error", "r_status", "r_h") if name not in source.all]:
        source.notes.append(f"the fits come without {', '.join(lacking)}")
    names = parameter_names(width, n_ions)
    columns = source.spread("r_param", fits, names)
    if "r_error" in source.all:
        errors = source.table("r_error", count, "r_param")
        if errors.shape[1] not in (width, packed := width * (width + 1) // 2):
            raise unexpected("variable r_error", f"{packed} columns for {width} parameters", _described(errors))
        columns |= source.spread("r_error", errors, _error_names(names))
    for name, column in (("r_h", "altitude_km"), ("r_range", "range_km"), ("r_status", "status")):
        columns |= source.columns(name, count, "r_param", [column])
    further: dict[str, Names] = {"r_res": ("chi_square", "chi_square_deviation"), "r_w": WIDTHS}
    further["r_dp"] = ["oxygen_fraction"]
    if len(iterations := source.listed("r_iter")) > count:  # GUISDAP leaves the tail of an earlier, longer profile
        columns["iterations"] = np.array(iterations[:count])
    else:
        further["r_iter"] = ["iterations"]
    for name, suffix in (("r_apriori", "apriori"), ("r_apriorierror", "apriori_error")):
        if name in source.all:  # it may be wider than the fit
            further[name] = _apriori_names(source.numbers(name).shape[1], n_ions, suffix)
    for name, wanted in further.items():
        columns |= source.columns(name, count, "r_param", wanted, vital=False)
    return Series(np.array([count]), columns)


def _profile(source: _Variables) -> Series | None:
    if "r_pp" not in source.all:
        return None
    if "r_pprange" not in source.all:
        raise unexpected("variable r_pprange", "the ranges of r_pp", "no such variable")
    count = source.numbers("r_pprange").size
    columns = source.columns("r_pprange", count, "r_pp", ["range_km"])
    columns |= source.columns("r_pp", count, "r_pprange", ["power"])
    columns |= source.columns("r_pperr", count, "r_pprange", ["power_error"], vital=False)
    columns |= source.columns("r_ppw", count, "r_pprange", ["width_km"], vital=False)
    return Series(np.array([count]), columns)


def _scalars(source: _Variables) -> dict[str, float]:
    found = {"system_temperature": median(source.listed("r_Tsys"))}
    for name, columns in _SCALARS.items():
        values = source.listed(name)
        found.update(zip(columns, values, strict=False))
        if 0 < len(values) <= len(columns):
            source.used(name)
    return found | {"frequency_hz": next(iter(source.listed("r_fradar")), math.nan)}


def _analysis(source: _Variables) -> Analysis:
    if isinstance(source.all.get("r_ver", ""), str):
        version = source.text("r_ver")
    else:
        version = ".".join(f"{number:g}" for number in source.listed("r_ver"))
    names = ("name_site", "name_ant", "name_expr", "name_strategy")
    site, antenna, experiment, strategy = map(source.text, names)
    return Analysis(site, antenna, experiment, strategy, version, source.text("name_sig"))


def _check_whole(mat: MatFile) -> list[str]:
    """Refuse a file that was cut between variables, which nothing in the container shows.

    Any variable may be absent, so a cut shows only in that GUISDAP's order stops before one that is never empty.
    """
    names = list(mat.kinds)
    ranks = [_RANK.get(name, -1) for name in names]
    is_sorted = mat.version != "7.3" and names == sorted(names)
    if mat.version != "7.3" and ranks == sorted(ranks) and -1 not in ranks:
        reached = max(ranks, default=-1) + 1
        if reached < len(_SAVE_ORDER) and _NEVER_EMPTY.intersection(_SAVE_ORDER[:reached]).issubset(names):
            raise mat.cut_short(f"the rest of a GUISDAP result ({_SAVE_ORDER[reached]} to {_SAVE_ORDER[-1]})")
    if "r_time" not in mat.values or ("r_param" not in mat.values and "r_pp" not in mat.values):
        raise mat.cut_short("a GUISDAP result's r_time, and its r_param or r_pp")
    if is_sorted and "name_sig" in names and "r_ver" not in names:
        raise mat.cut_short("the variable r_ver")
    last = "r_w" if is_sorted and "r_param" in names else "name_sig"
    if "r_ppw" in names and "name_ant" in names and last not in names:
        return [f"it ends after {names[-1]}, without the {last} that such files have: it may be cut short (truncated)"]
    return []


def _vector_results(mat: MatFile) -> Results:
    if missing := [name for name in ("Vpos", "Vg", "Vgv") if name not in mat.values]:
        raise mat.cut_short(f"the variables {', '.join(missing)} of a vector file")
    source = _Variables(mat)
    days = source.table("Vdate", 2, "a start and an end")
    count = days.shape[1]
    variances = [f"{name}_variance" for name in VECTOR_COLUMNS[3:]]
    columns = source.columns("Vpos", count, "Vdate", VECTOR_COLUMNS[:3])
    columns |= source.columns("Vg", count, "Vdate", VECTOR_COLUMNS[3:])
    columns |= source.columns("Vgv", count, "Vdate", [*variances, *COVARIANCES])
    columns |= source.columns("V_area", count, "Vdate", ["solid_angle"], vital=False)
    source.used("Vdate")
    # A day number resolves only 10 microseconds, so a whole second could fall just short.
    times = from_unix(np.round((days - _UNIX_EPOCH_DATENUM) * 86400, 4), "variable Vdate")
    periods, period_of, counts = np.unique(times.T.astype(np.int64), axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(period_of.ravel(), kind="stable")
    start, end = periods.T.astype("datetime64[us]")
    vectors = Series(counts, {name: values[order] for name, values in columns.items()})
    return Results(_analysis(source), start, end, vectors=vectors, variables=source.left, notes=source.notes)


def read_result(mat: MatFile) -> Results:
    if "Vdate" in mat.values:
        return _vector_results(mat)
    source = _Variables(mat)
    source.notes += _check_whole(mat)
    clock = source.numbers("r_time")
    if clock.shape != (2, 6):
        raise unexpected("variable r_time", "the shape 2 x 6", _described(clock))
    source.used("r_time")
    first, last = clock.tolist()
    start, end = from_fields(first, "variable r_time, row 1"), from_fields(last, "variable r_time, row 2")
    if end < start:
        source.notes.append(f"it ends ({end}) before it starts ({start})")
    scalars = _scalars(source) | {"start_second": first[5], "end_second": last[5]}
    return Results(
        _analysis(source),
        np.array([start], "datetime64[us]"),
        np.array([end], "datetime64[us]"),
        dict(zip(scalars, np.array(list(scalars.values()))[:, None], strict=True)),
        _gates(source, len(source.listed("r_m0"))),
        _profile(source),
        variables=source.left,
        notes=source.notes,
    )
