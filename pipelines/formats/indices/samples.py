"""Synthetic index files: a made-up storm and the day before it, in each of the text forms."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

_NOTICE = "# Synthetic data, made by ionodb. Not measurements."
_AP_OF_THIRDS = (0, 2, 3, 4, 5, 6, 7, 9, 12, 15, 18, 22, 27, 32, 39, 48, 56, 67, 80, 94, 111, 132, 154, 179)
_BARTELS_0, _GFZ_0 = date(1832, 2, 8), date(1932, 1, 1)
_ADJUSTMENT, _MEAN, _SUNSPOTS = 0.988, 200.0, 150


@dataclass(frozen=True)
class _Day:
    date: date
    thirds: tuple[int, ...]
    flux: float

    @property
    def tenths(self) -> list[int]:
        return [round(third * 10 / 3) for third in self.thirds]

    @property
    def amplitudes(self) -> list[int]:
        """The eight, and their mean."""
        eight = [_AP_OF_THIRDS[third] for third in self.thirds]
        return [*eight, round(sum(eight) / 8)]

    @property
    def rotation(self) -> tuple[int, int]:
        number, day = divmod((self.date - _BARTELS_0).days, 27)
        return number + 1, day + 1


_DAYS = (
    _Day(date(1989, 3, 12), (3, 4, 6, 5, 7, 6, 8, 9), 210.0),
    _Day(date(1989, 3, 13), (6, 8, 10, 13, 18, 21, 23, 20), 220.0),
)


def _fixed_line(day: _Day) -> str:
    kp, ap = "".join(f"{kp:3}" for kp in day.tenths), "".join(f"{ap:4}" for ap in day.amplitudes)
    fluxes = "".join(f"{flux:6.1f}" for flux in (*[_MEAN * _ADJUSTMENT] * 2, day.flux, _MEAN, _MEAN))
    start = f"{day.date:%Y %m %d}{day.rotation[0]:5}{day.rotation[1]:3}"
    return f"{start}{kp}{sum(day.tenths):4}{ap} 1.0 5{_SUNSPOTS:4}{day.flux * _ADJUSTMENT:6.1f} 0{fluxes}"


def _csv_line(day: _Day) -> str:
    fluxes = [day.flux, round(day.flux * _ADJUSTMENT, 1), "OBS", _MEAN, round(_MEAN * _ADJUSTMENT, 1)]
    return ",".join(map(str, (day.date, *day.tenths, *day.amplitudes, _SUNSPOTS, *fluxes)))


def _gfz_line(day: _Day) -> str:
    kp, ap = "".join(f"{third / 3:7.3f}" for third in day.thirds), "".join(f"{ap:5}" for ap in day.amplitudes)
    elapsed = (day.date - _GFZ_0).days
    start = f"{day.date:%Y %m %d} {elapsed} {elapsed}.5{day.rotation[0]:5}{day.rotation[1]:3}"
    return f"{start}{kp}{ap}{_SUNSPOTS:4}{day.flux:9.1f}{day.flux * _ADJUSTMENT:9.1f} 2"


def write_samples(folder: Path) -> list[Path]:
    titles = ["DATE", *(f"{name}{n}" for name in ("KP", "AP") for n in range(1, 9)), "AP_AVG", "ISN"]
    titles += [f"F10.7_{name}" for name in ("OBS", "ADJ", "DATA_TYPE", "OBS_CENTER81", "ADJ_CENTER81")]
    head = ["DATATYPE CssiSpaceWeather", "VERSION 1.2", "UPDATED 1989 Jun 01 00:00:00 UTC", _NOTICE]
    observed = [f"NUM_OBSERVED_POINTS {len(_DAYS)}", "BEGIN OBSERVED", *map(_fixed_line, _DAYS), "END OBSERVED"]
    texts = {
        "SW_synthetic.txt": [*head, *observed],
        "SW_synthetic.csv": [",".join(titles), *map(_csv_line, _DAYS), _NOTICE],
        "Kp_ap_Ap_SN_F107_synthetic.txt": [*map(_gfz_line, _DAYS), _NOTICE],
    }
    for name, lines in texts.items():
        (folder / name).write_bytes("".join(f"{line}\n" for line in lines).encode())
    return [folder / name for name in texts]
