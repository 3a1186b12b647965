"""EISCAT's raw dumps: a parameter block, correlator data and sometimes raw samples, for one integration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import FormatError, unexpected
from .mat import MatFile, Value, as_text
from .parameter_block import ParameterBlock, decode_block

DUMP_VARIABLES = frozenset({"d_parbl", "d_data", "d_raw", "d_ExpInfo", "d_status"})
SAMPLE_VARIABLES = {"d_data": "data", "d_raw": "raw"}
_SHORTEST_WITH_INFO = 41
_MOST_ENTRIES = 1024

Complexes = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Dump:
    entries: list[float]
    """The parameter block as read."""
    block: ParameterBlock
    """Decoded, and with what the other variables add."""
    variables: dict[str, Value]
    """All that is in no column, the samples included."""
    damage: FormatError | None
    """Set if the file ends early, after the samples."""


def as_complex(name: str, value: Value) -> Complexes:
    """Samples as complex numbers, flat if they are a vector. A real array has real and imaginary parts in turn."""
    if isinstance(value, str):
        raise unexpected(f"variable {name}", "numbers", "text")
    if value.dtype.kind == "c":
        return value.ravel() if value.size in value.shape else value
    if value.size % 2:
        raise unexpected(f"variable {name}", "real and imaginary parts in turn", f"an odd count, {value.size:,}")
    parts = value.ravel("F")
    samples: Complexes = parts[0::2] + 1j * parts[1::2]
    return samples


def _mean_power(samples: Complexes) -> float:
    return float(np.square(samples.real, dtype=np.float64).mean() + np.square(samples.imag, dtype=np.float64).mean())


def _real_numbers(name: str, value: Value, most: int) -> list[float]:
    if isinstance(value, str) or value.size not in value.shape or value.size > most or np.imag(value).any():
        found = "text" if isinstance(value, str) else f"{value.dtype.name} of shape {value.shape}"
        raise unexpected(f"variable {name}", f"a vector of up to {most} real numbers", found)
    numbers: list[float] = value.real.astype(np.float64).ravel().tolist()
    return numbers


def read_dump(mat: MatFile) -> Dump:
    variables = dict(mat.values)
    if "d_parbl" not in variables:
        raise mat.cut_short("a dump's parameter block, d_parbl")
    entries = _real_numbers("d_parbl", variables.pop("d_parbl"), _MOST_ENTRIES)
    block = decode_block(entries)
    if not SAMPLE_VARIABLES.keys() & mat.kinds.keys():
        raise mat.cut_short("a dump's d_data or d_raw")
    block.notes += mat.notes()
    values = block.values
    for name, prefix in SAMPLE_VARIABLES.items():
        if name in variables:
            samples = as_complex(name, variables[name])
            values[f"{prefix}_shape"] = "x".join(map(str, np.shape(variables[name])))
            values[f"{prefix}_type"] = mat.kinds[name]
            values[f"{prefix}_length"], values[f"{prefix}_mean_power"] = samples.size, _mean_power(samples)
            if name == "d_data" and values["old_block"] and np.isfinite(last := samples.flat[-1].real):
                block.put("loop_count", float(last), int)
    if "d_ExpInfo" in variables and (info := as_text(variables["d_ExpInfo"])):
        del variables["d_ExpInfo"]
        values["experiment_name"], values["pulse_code"] = info, info.split(maxsplit=1)[-1].partition("_")[0]
    status = variables.get("d_status")
    if isinstance(status, np.ndarray) and status.size == 1 and np.isfinite(status).all():
        block.put("correlator_status", _real_numbers("d_status", status, 1)[0], int)

    # The radars write version 4, with d_ExpInfo last. A dump that a user saved again may well lack it.
    is_recent = not values["old_block"] and len(entries) >= _SHORTEST_WITH_INFO
    is_cut = mat.version == "4" and is_recent and not {"d_ExpInfo", "d_status"} & mat.kinds.keys()
    return Dump(entries, block, variables, mat.cut_short("the variable d_ExpInfo") if is_cut else None)
