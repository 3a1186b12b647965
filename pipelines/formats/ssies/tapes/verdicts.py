"""What can become of a playback, a data record or a second. The names, in lower case, are stored as `reason`."""

from enum import IntEnum


class Verdict(IntEnum):
    """The values are internal."""

    ACCEPTED = 0
    SHIFTED = 1
    BAD_POSITION = 2
    EMPTY = 3
    OTHER_EXPERIMENT = 4
    UNKNOWN_SATELLITE = 5
    SATELLITE_NOT_SELECTED = 6
    DAY_NOT_SELECTED = 7
    BAD_YEAR = 8
    NO_RECORDS = 9
    NOT_ON_TAPE = 10
    NO_INFORMATION_RECORD = 11
    BAD_EPHEMERIS_TIME = 12
    BAD_SYNC = 13
    OUTLIER = 14
    FAR_FROM_RECORD = 15
    NO_VACANT_SLOT = 16
    DUPLICATE = 17
    CONFLICTING_DUPLICATE = 18
    NO_EPHEMERIS = 19
    NO_TELEMETRY = 20

    @property
    def reason(self) -> str:
        return self.name.lower()

    @property
    def outcome(self) -> str:
        return "accepted" if self <= Verdict.BAD_POSITION else "rejected"


ADVICE = {
    Verdict.OTHER_EXPERIMENT: "tapes.experiment says which names are SSIES",
    Verdict.UNKNOWN_SATELLITE: "tapes.satellite_ids can name the satellite",
    Verdict.SATELLITE_NOT_SELECTED: "tapes.satellites left some out",
    Verdict.DAY_NOT_SELECTED: "tapes.first_day or tapes.last_day left some out",
    Verdict.BAD_YEAR: "tapes.year can give the year",
    Verdict.NO_EPHEMERIS: "tapes.extrapolate_s can keep seconds just beyond the ephemeris",
}
"""The settings that would take in what was left out."""
