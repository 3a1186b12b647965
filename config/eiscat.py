"""What EISCAT's numbers mean: the fitted parameters, and the entries of a dump's parameter block.

The readers decode by these tables, and the database's columns are declared from them.
"""

from dataclasses import dataclass
from datetime import date
from itertools import combinations

FIT_PARAMETERS = {
    "ne": ("Electron density", "m-3"),
    "ti": ("Ion temperature", "K"),
    "te_ti": ("Ratio of electron to ion temperature", ""),
    "collision_frequency": ("Ion-neutral collision frequency", "s-1"),
    "velocity_toward": ("Ion velocity, positive toward the radar as GUISDAP has it", "m/s"),
    "ion2_fraction": ("Share of the second ion of the fit (`ion2_mass`)", ""),
    "ion3_fraction": ("Share of the third ion of the fit (`ion3_mass`)", ""),
    "noise": ("Broadband noise", "K"),
    "dc_spike": ("DC spike", "K/s"),
}
"""Description and unit, in the order of GUISDAP's columns. Every fit has the first five."""
BASIC_PARAMETERS = tuple(FIT_PARAMETERS)[:5]

_IN_PAIRS = {name: name.split("_")[0] for name in FIT_PARAMETERS} | {"te_ti": "ratio"}
PAIRS = {(one, other): f"{_IN_PAIRS[one]}_{_IN_PAIRS[other]}" for one, other in combinations(FIT_PARAMETERS, 2)}
"""The short name of each pair of parameters, as in `corr_ne_ti`."""

ESR, UHF, VHF, REMOTE = "esr", "uhf", "vhf", "remote"
ANTENNAS = {
    1: ("32m", ESR),
    2: ("42m", ESR),
    3: ("vhf", VHF),
    4: ("uhf", UHF),
    5: ("kir", REMOTE),
    6: ("sod", REMOTE),
    8: ("32p", ESR),
}
"""Name and system, by entry 41."""


@dataclass(frozen=True, slots=True)
class Entry:
    number: int
    """From 1."""
    name: str
    description: str
    unit: str = ""
    since: date = date.min
    systems: tuple[str, ...] = ()
    """Empty means all."""
    kind: type = float
    """`int` for a count or a code."""


@dataclass(frozen=True, slots=True)
class BitField:
    """Some bits of a whole-numbered entry, and what each of their values means."""

    entry: str
    name: str
    description: str
    meanings: tuple[bool, ...] | tuple[float, ...] | tuple[str | None, ...]
    first_bit: int = 0
    unit: str = ""


def _klystrons() -> list[Entry]:
    tubes = [(transmitter, tube) for transmitter in range(1, 9) for tube in "ab"]
    description = "Power of transmitter {}, klystron {}, as a share of 62.5 kW"
    return [
        Entry(number, "klystron_{}{}_percent".format(*tube), description.format(*tube), "%", systems=(ESR,))
        for number, tube in zip([*range(13, 21), *range(23, 31)], tubes, strict=True)
    ]


def _own(system: str, *entries: tuple[int, str, str]) -> list[Entry]:
    """Entries from 65 on, whose place depends on the system."""
    made = []
    for number, name, since in entries:
        description, unit, kind = _SYSTEM_QUANTITIES[name]
        made.append(Entry(number, name, description, unit, date.fromisoformat(since), (system,), kind))
    return made


_SYSTEM_QUANTITIES: dict[str, tuple[str, str, type]] = {
    "peak_power_kw": ("Peak power, from the ESR's power meter or a Tromso waveguide", "kW", float),
    "average_power_kw": ("Average power in the waveguide", "kW", float),
    "duty_cycle": ("RF duty cycle, as recorded", "", float),
    "spear_code": ("State of SPEAR's transmitters, 0 to 3", "", int),
    "lo_code": ("Setting of the plasma line oscillators, 0 to 3", "", int),
    "attenuator_1_db": ("Attenuator of channel I", "dB", float),
    "attenuator_2_db": ("Attenuator of channel II", "dB", float),
    "peak_power_32m_kw": ("Peak power in the waveguide of the 32 m dish", "kW", float),
    "peak_power_42m_kw": ("Peak power in the waveguide of the 42 m dish", "kW", float),
    "power_status": ("Power status bits of the Tromso systems", "", int),
    "if_setup": ("Antenna phasing and IF bits", "", int),
    **{f"panel_{n}_elevation": (f"Elevation of antenna panel {n}", "deg", float) for n in range(1, 5)},
}

ENTRIES = (
    Entry(7, "integration_s", "Integration time", "s"),
    Entry(8, "power_w", "Combined output power", "W"),
    Entry(9, "elevation", "Elevation; at the VHF radar, of the first half of the antenna", "deg"),
    Entry(10, "azimuth", "Azimuth as recorded, which may exceed 360", "deg"),
    Entry(10, "elevation_2", "Elevation of the second half of the antenna", "deg", systems=(VHF,)),
    Entry(11, "unix_time_s", "End as seconds since 1970. A 32-bit block rounds it by up to 64 s", "s"),
    Entry(12, "sequence_no", "Number of the dump in its run", kind=int),
    *_klystrons(),
    Entry(21, "calibration_k", "Temperature of the injected calibration noise", "K"),
    Entry(22, "preintegration", "Pre-integration factor"),
    *(
        Entry(30 + n, f"rx_frequency_{n}_mhz", f"Receiver frequency of channel {n}", "MHz", date(1999, 8, 19))
        for n in range(1, 10)
    ),
    Entry(40, "block_version", "Version of the parameter block", "", date(1999, 11, 12)),
    Entry(41, "antenna_id", "Antenna or data source, 1 to 8", "", date(1999, 11, 12), kind=int),
    Entry(42, "intersection_range_m", "Range to the common volume", "m", date(2003, 2, 28), (REMOTE,)),
    *(Entry(42 + n, f"user_{n}", f"User parameter {n}", "", date(2003, 7, 23)) for n in range(1, 21)),
    Entry(63, "high_voltage_v", "High voltage of the transmitter", "V", date(2003, 9, 1), (UHF, VHF)),
    Entry(64, "loop_count", "Loop counter", "", date(2004, 2, 1), kind=int),
    *_own(
        ESR,
        (65, "peak_power_kw", "2004-02-20"),
        (66, "duty_cycle", "2004-03-20"),
        (67, "spear_code", "2007-03-22"),
        (68, "lo_code", "2007-05-14"),
        (69, "attenuator_1_db", "2007-05-14"),
        (70, "attenuator_2_db", "2007-05-14"),
        (71, "peak_power_32m_kw", "2008-05-24"),
        (72, "peak_power_42m_kw", "2008-05-24"),
    ),
    *_own(
        UHF, (65, "peak_power_kw", "2004-02-20"), (66, "duty_cycle", "2004-03-20"), (67, "power_status", "2006-11-01")
    ),
    *_own(
        VHF,
        *((64 + n, f"panel_{n}_elevation", "2005-05-21") for n in range(1, 5)),
        (69, "if_setup", "2005-05-21"),
        (70, "peak_power_kw", "2006-10-30"),
        (71, "duty_cycle", "2006-10-30"),
        (72, "power_status", "2006-11-01"),
        (73, "attenuator_1_db", "2008-04-21"),
        (74, "attenuator_2_db", "2008-04-21"),
        (75, "average_power_kw", "2008-12-11"),
    ),
)

CONTROLLERS_SINCE = date(2015, 10, 23)
FIRST_CONTROLLER_ENTRY = {ESR: 73, VHF: 76}
"""Three radar controllers' start times follow, each as seconds since 1970 and microseconds."""
CONTROLLER_STARTS = ("rc1_start_time", "rc2_start_time", "rc3_start_time")

SPEAR_STATES = ("all transmitters off", "low power radar", "high power radar", "heating")
_POWER_BITS = (
    *((f"{radar}_{part}_on", f"{radar.upper()} {what} is on") for radar in (UHF, VHF) for part, what in
      (("rf", "RF"), ("hv", "high voltage"), ("power", "power"))),
    ("heating_rf_on", "The heater's RF is on"),
    ("heating_power_on", "The heater's power is on"),
)  # fmt: skip
BIT_FIELDS = (
    BitField("spear_code", "spear_status", "State of SPEAR's transmitters, in words", SPEAR_STATES),
    BitField("lo_code", "lower_plasma_lo1_mhz", "First oscillator of the lower plasma line", (492.0, 496.0), 0, "MHz"),
    BitField("lo_code", "upper_plasma_lo1_mhz", "First oscillator of the upper plasma line", (502.0, 506.0), 1, "MHz"),
    *(BitField("power_status", name, text, (False, True), bit) for bit, (name, text) in enumerate(_POWER_BITS)),
    BitField("if_setup", "antenna_phasing", "`allB`, `allA` or `split`", ("allB", None, "allA", "split")),
    BitField("if_setup", "lo1_channel_1_mhz", "First oscillator of channel I", (298.0, 290.0), 2, "MHz"),
    BitField("if_setup", "lo1_channel_2_mhz", "First oscillator of channel II", (298.0, 290.0), 3, "MHz"),
    BitField("if_setup", "lo2_channel_1_mhz", "Second oscillator of channel I", (84.0, 78.0), 4, "MHz"),
    BitField("if_setup", "lo2_channel_2_mhz", "Second oscillator of channel II", (84.0, 78.0), 5, "MHz"),
)
