"""What SSIES agency tapes held and what became of it, and how ionodb's own reductions were made."""

import sqlalchemy as sa

from ...base import UtcTime, View, ViewColumn, WideSource, column, file_id, shown, table

_PLAYBACK = "Number of the playback on its tape, from 0"
_OUTCOME = "`accepted` or `rejected`"
_REASON = "Why; docs/ssies-processing.md lists the reasons"

ssies_playbacks = table(
    "ssies_playbacks",
    "The playbacks of agency tapes: each one's information record, and whether it was accepted.",
    file_id(key=True),
    column("playback_no", sa.Integer, _PLAYBACK, key=True),
    column("byte_offset", sa.BigInteger, "Where its information record begins", "bytes"),
    column("satellite", sa.Text, "`F8`, `F9` or `F10`; NULL if the id is unknown"),
    column("outcome", sa.Text, _OUTCOME),
    column("reason", sa.Text, _REASON),
    column("first_time", UtcTime, "Time of its first record, as declared. Usually the later of the two"),
    column("last_time", UtcTime, "Time of its last record, as declared"),
    column("batch", sa.BigInteger, "Processing batch number"),
    column("satellite_id", sa.Text, "The satellite's id on the tape, such as WX9543"),
    column("revolution", sa.BigInteger, "Playback revolution number (word 3)"),
    column("node_longitude", sa.Double, "Longitude of the node, as stored", "deg"),
    column("node_julian_hour", sa.BigInteger, "Julian hour of the node. Its epoch is not documented"),
    column("node_year", sa.Integer, "Year of the node, as stored"),
    column("node_month", sa.Integer, "Month of the node"),
    column("node_day", sa.Integer, "Day of the month of the node"),
    column("node_hhmm", sa.Integer, "Time of the node, as HHMM"),
    column("begin_address", sa.BigInteger, "Beginning address"),
    column("end_address", sa.BigInteger, "Ending address, plus 1"),
    column("n_records", sa.BigInteger, "Logical data records declared"),
    column("n_blocks", sa.BigInteger, "Physical records declared"),
    column("n_playbacks", sa.BigInteger, "Playbacks declared"),
    column("experiment", sa.Text, "The experiment's name"),
    column("second_revolution", sa.BigInteger, "Playback revolution number (word 17)"),
    column("frame_count", sa.BigInteger, "Frames declared"),
    column("n_discontinuities", sa.BigInteger, "Discontinuities of the time code declared"),
    column("block_words", sa.BigInteger, "Words in a physical record, as declared"),
)

ssies_playback_counts = table(
    "ssies_playback_counts",
    "How much of each playback was accepted and rejected, by reason. `ssies_tape_counts` sums it up.",
    file_id(key=True),
    column("entry_no", sa.Integer, "Number of this row in the file", key=True),
    column("playback_no", sa.Integer, _PLAYBACK + "; NULL for what belongs to none"),
    column("satellite", sa.Text, "`F8`, `F9` or `F10`; NULL if it is unknown"),
    column("kind", sa.Text, "What is counted: `playbacks`, `blocks`, `records`, `minutes` or `seconds`"),
    column("outcome", sa.Text, _OUTCOME),
    column("reason", sa.Text, _REASON),
    column("n", sa.BigInteger, "How many"),
)

ssies_tapes = table(
    "ssies_tapes",
    "How each agency tape was read: what was inferred from it, or set.",
    file_id(key=True),
    column("form", sa.Text, "`packed` for a stream of bits, `characters` for six bits a byte"),
    column("sync_word", sa.BigInteger, "The sync value that was taken as right"),
    column("clock_bits", sa.Text, "`low` or `high`: the end of the time word that held the clock"),
    column("settings", sa.Text, "The `[tapes]` settings in force, as JSON"),
)

_WORDS = {
    "latitude_{}": ("Geodetic latitude", "rad"),
    "longitude_{}": ("Longitude", "rad"),
    "altitude_{}": ("Altitude", "nautical miles"),
    "day_{}": ("Day of the year", ""),
    "time_{}": ("Time of day", "s"),
    **{axis + "_{}": (f"Inertial position, {axis}, in the tape's unit", "") for axis in "xyz"},
    "latitude_{}a": ("The second latitude", "rad/10000"),
    "longitude_{}a": ("The second longitude", "rad/10000"),
    "altitude_{}a": ("The second altitude", "nautical miles"),
    "orbit_angle_{}": ("Angle from the ascending node (Sath angle), in the tape's unit", ""),
}

ssies_tape_records = table(
    "ssies_tape_records",
    "The ephemeris words of every data record of an agency tape, as stored, those of rejected records too.",
    file_id(key=True),
    column("byte_offset", sa.BigInteger, "Where the record begins", "bytes", key=True),
    column("playback_no", sa.Integer, _PLAYBACK),
    column("reason", sa.Text, "`accepted`, or why not"),
    column("time", UtcTime, "Time of its first readout, if that passed the checks"),
    *(
        column(name.format(point), sa.Double, f"{what}, {when}", unit)
        for point, when in ((1, "at the first readout"), (2, "60 seconds earlier"))
        for name, (what, unit) in _WORDS.items()
    ),
)

ssies_orbit_angles = table(
    "ssies_orbit_angles",
    "The angle along the orbit at each minute of an agency tape, which a Phase I file has no place for.",
    file_id(key=True),
    column("satellite", sa.Text, "`F8`, `F9` or `F10`", key=True),
    column("time", UtcTime, "The whole minute", key=True),
    column("orbit_angle", sa.Double, "From the ascending node to the satellite", "deg"),
)

ssies_reductions = table(
    "ssies_reductions",
    "Which calibration made each stretch of the Phase II rows that ionodb derived.",
    file_id(key=True),
    column("product", sa.Text, "`drift`, `scintillation`, `electrons`, `rpa` or `microprocessor`", key=True),
    column("start_time", UtcTime, "Start of the stretch", key=True),
    column("end_time", UtcTime, "End of the stretch, not included"),
    column("satellite", sa.Text, "`F8`, `F9` or `F10`"),
    column("calibration_name", sa.Text, "The name in the calibration file"),
    column("fictitious", sa.Boolean, "The calibration says that its numbers are made up"),
    column("calibration", sa.Text, "The whole calibration, as JSON"),
    column("ionodb_version", sa.Text, "The version that did the reduction"),
)

_COUNTED = ("file_id", "satellite", "kind", "outcome", "reason")

VIEWS = [
    View(
        "ssies_tape_counts",
        "How many playbacks, records, minutes and seconds of each agency tape were accepted and rejected, by reason.",
        [
            *shown("c", ssies_playback_counts, *_COUNTED),
            ViewColumn("n", "CAST(SUM(c.n) AS BIGINT)", "How many"),
        ],
        "ssies_playback_counts c GROUP BY " + ", ".join(f"c.{name}" for name in _COUNTED),
    )
]
SOURCES: list[WideSource] = []
