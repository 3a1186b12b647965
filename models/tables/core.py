"""The tables that every format shares."""

import sqlalchemy as sa

from ..base import UtcTime, View, ViewColumn, column, file_id, record_id, row_no, shown, table

files = table(
    "files",
    "Every file that was loaded or rejected, with the history of its path.",
    column("id", sa.Integer, "Identifies the file", key=True),
    column("path", sa.Text, "Absolute path. A member of an archive is `archive!member`"),
    column("name", sa.Text, "The last part of the path"),
    column("sha256", sa.Text, "Hash of the decompressed content"),
    column("size", sa.BigInteger, "Size of the decompressed content", "bytes"),
    column("format", sa.Text, "What the content was found to be"),
    column("reader", sa.Text, "The reader that took it"),
    column("parser_version", sa.Integer, "That reader's version"),
    column("code_table", sa.Text, "The code table chosen for it"),
    column("status", sa.Text, "`loaded`, `rejected` or `superseded`"),
    column("message", sa.Text, "Why it was rejected or superseded, or the warnings of a loaded file"),
    column("salvaged", sa.Boolean, "Only the records before some damage were loaded"),
    column("trimmed", sa.Boolean, "Some of its experiments were taken out with `ionodb remove`"),
    column("n_records", sa.Integer, "Data records loaded"),
    column("n_values", sa.BigInteger, "Values loaded, not counting missing ones"),
    column("start_time", UtcTime, "Earliest start of its records"),
    column("end_time", UtcTime, "Latest end of its records"),
    column("row_counts", sa.Text, "Rows loaded into each table, as JSON, for `ionodb verify`"),
    column("ingested_at", UtcTime, "When it was loaded or rejected"),
    indexes=[["path"], ["name"], ["sha256"], ["status"]],
)

seen_paths = table(
    "seen_paths",
    "What a scan last found at each path, so that the next one need not read it.",
    column("path", sa.Text, "Absolute path", key=True),
    column("on_disk", sa.Text, "The file on disk: the same path, or the archive that holds it"),
    column("signature", sa.Text, "Size and times of change of the file on disk"),
    column("outcome", sa.Text, "`loaded`, `unchanged`, `rejected`, `skipped`, `removed` or `archive`"),
    column("stamp", sa.Text, "The readers' versions and options at the time"),
    column("sha256", sa.Text, "Hash of the decompressed content"),
    indexes=[["sha256"], ["on_disk"], ["outcome"]],
)

runs = table(
    "runs",
    "Each ingestion that loaded something, and the last one.",
    column("id", sa.Integer, "Identifies the run", key=True),
    column("started_at", UtcTime, "When it began"),
    column("finished_at", UtcTime, "When it ended"),
    column("loaded", sa.Integer, "Files loaded"),
    column("unchanged", sa.Integer, "Files whose content was known"),
    column("skipped", sa.Integer, "Files that are not data"),
    column("rejected", sa.Integer, "Files rejected"),
)

counters = table(
    "counters",
    "The last id given out for each table. Ids are never used twice.",
    column("name", sa.Text, "The table", key=True),
    column("value", sa.BigInteger, "Its last id"),
)

instruments = table(
    "instruments",
    "Instruments, by their CEDAR code.",
    column("kinst", sa.Integer, "Instrument code", key=True),
    column("mnemonic", sa.Text, "Short name. The antennas of one site may share it"),
    column("name", sa.Text, "Full name"),
    column("latitude", sa.Double, "Geodetic latitude of the site", "deg"),
    column("longitude", sa.Double, "East longitude of the site, -180 to 180", "deg"),
    column("altitude_km", sa.Double, "Altitude of the site", "km"),
    column("category", sa.Text, "Kind of instrument"),
)

parameters = table(
    "parameters",
    "What each code means in each code table.",
    column("code_table", sa.Text, "The table that defines the code", key=True),
    column("code", sa.Integer, "Parameter code, positive", key=True),
    column("mnemonic", sa.Text, "Short name, in lower case"),
    column("description", sa.Text, "What it is"),
    column("unit", sa.Text, "The unit of its values in `measurements`"),
    column("scale", sa.Double, "Size of one count of a 16-bit word, in that unit. NULL where there is none"),
    column("is_increment", sa.Boolean, "It adds precision to the code before it"),
    column("duplicate_of", sa.Integer, "A code that means the same"),
)

experiments = table(
    "experiments",
    "Periods of one instrument's operation. One may span many files.",
    column("id", sa.Integer, "Identifies the experiment", key=True),
    column("kinst", sa.Integer, "Instrument code"),
    column("name", sa.Text, "From the catalogue record, or made from the data"),
    column("start_time", UtcTime, "Start"),
    column("end_time", UtcTime, "End"),
    column("group_key", sa.Text, "What its files have in common"),
    indexes=[["group_key", "start_time"], ["kinst", "start_time"]],
)

segments = table(
    "segments",
    "The part of a file that belongs to one experiment.",
    file_id(key=True),
    column("segment_no", sa.Integer, "Number in the file", key=True),
    column("experiment_id", sa.Integer, "The experiment"),
    column("group_key", sa.Text, "Segments with one key join when they are close in time"),
    column("folder", sa.Text, "The file's folder, where only that can tell two runs with one key apart"),
    column("max_gap_s", sa.Double, "The longest pause within one experiment", "s"),
    column("kinst", sa.Integer, "Instrument code"),
    column("name", sa.Text, "The name that it gives to the experiment, if it comes first"),
    column("start_time", UtcTime, "Start"),
    column("end_time", UtcTime, "End"),
    indexes=[["experiment_id"]],
)

header_entries = table(
    "header_entries",
    "Catalogue and header records as stored. Query `headers`.",
    record_id(),
    file_id(),
    column("segment_no", sa.Integer, "Its segment of the file"),
    column("record_no", sa.Integer, "Number among all records of the file, where it has a place there"),
    column("kind", sa.Text, "`catalogue` or `header`"),
    column("kinst", sa.Integer, "Instrument code"),
    column("kindat", sa.Integer, "Kind of data; of a catalogue record, its MODEXP"),
    column("start_time", UtcTime, "Start of the period that it describes"),
    column("end_time", UtcTime, "End of that period"),
    column("prologue", sa.LargeBinary, "Its prologue, as big-endian 16-bit words"),
    indexes=[["file_id"]],
)

header_cards = table(
    "header_cards",
    "The text of catalogue and header records, one row a card.",
    column("header_id", sa.BigInteger, "The record (`headers.id`)", key=True),
    column("card_no", sa.Integer, "Number in the record, from 0", key=True),
    column("keyword", sa.Text, "Columns 1 to 8, trimmed: CPI, CPURP, ALT1..."),
    column("text", sa.Text, "The whole card, without trailing blanks"),
    column("value", sa.Double, "The card's number, where its keyword has one"),
    column("raw", sa.LargeBinary, "The card's bytes, where the text alone does not give them back"),
)

layouts = table(
    "layouts",
    "Each distinct list of parameters that records have.",
    column("id", sa.BigInteger, "A hash of the layout", key=True),
    column("native", sa.Text, "What its format needs to write it again"),
    column("by_product", sa.Boolean, "Its records are a rawer form of others, and are left out of `plasma`"),
)

layout_columns = table(
    "layout_columns",
    "The parameters of each layout.",
    column("layout_id", sa.BigInteger, "The layout", key=True),
    column("code", sa.Integer, "Parameter code", key=True),
    column("code_table", sa.Text, "The table that defines it"),
    column("position", sa.Integer, "Place in the layout, from 0"),
    column("dimension", sa.SmallInteger, "1 for one value a record, 2 for one a row"),
    column("has_error", sa.Boolean, "Its values come with errors"),
    column("has_text", sa.Boolean, "It has values in `record_texts`"),
    column("part", sa.SmallInteger, "Which of a row's entries in `value_rows` holds it"),
    column("slot", sa.SmallInteger, "Its slot there. Its error is in the next"),
    column("mark_bit", sa.SmallInteger, "The lower of its two bits in `value_rows.marks`"),
)

record_entries = table(
    "record_entries",
    "Data records as stored. Query `records`.",
    # As SQLite's own row id, by which it fills its pages whole.
    column("record_id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), "The record (`records.id`)", key=True),
    file_id(),
    column("segment_no", sa.Integer, "Its segment of the file"),
    column("record_no", sa.Integer, "Number among all records of the file, from 0"),
    column("kinst", sa.Integer, "Instrument code"),
    column("kindat", sa.Integer, "Kind of data"),
    column("start_time", UtcTime, "Start"),
    column("end_time", UtcTime, "End"),
    column("n_rows", sa.Integer, "Rows of its 2-D array"),
    column("layout_id", sa.BigInteger, "Its list of parameters (`layout_columns`)"),
    indexes=[["start_time"], ["file_id"]],
    clustered=False,
)

record_groups = table(
    "record_groups",
    "A summary of each file's records, so that coverage and selections need not read them all.",
    file_id(key=True),
    column("segment_no", sa.Integer, "Their segment of the file", key=True),
    column("kinst", sa.Integer, "Instrument code", key=True),
    column("kindat", sa.Integer, "Kind of data", key=True),
    column("layout_id", sa.BigInteger, "Their list of parameters", key=True),
    column("n_records", sa.Integer, "How many there are"),
    column("start_time", UtcTime, "Earliest start"),
    column("last_start_time", UtcTime, "Latest start"),
    column("end_time", UtcTime, "Latest end"),
    indexes=[["kinst", "start_time"], ["kindat"], ["start_time"], ["last_start_time"]],
)

record_values = table(
    "record_values",
    "The values of CEDAR and Madrigal files. Query `measurements`; correct a value here.",
    record_id(),
    row_no(),
    column("code", sa.Integer, "Parameter code", key=True),
    column("value", sa.Double, "The value in its code's unit, increment included"),
    column("error", sa.Double, "Its error, in the same unit. Of a logarithm, the logarithm of the error"),
    column("quality", sa.SmallInteger, "0 ok, 1 assumed, 2 known bad"),
)

record_texts = table(
    "record_texts",
    "Values that are strings, or integers too long for a double.",
    record_id(),
    row_no(),
    column("code", sa.Integer, "Parameter code", key=True),
    column("text", sa.Text, "The value"),
)

IS_PREFERRED = "NOT EXISTS (SELECT 1 FROM outranked_records o WHERE o.record_id = {}.record_id)"
_EXPERIMENT = ViewColumn("experiment_id", "s.experiment_id", "The experiment (`experiments.id`)")
_SEGMENT = "LEFT JOIN segments s ON s.file_id = r.file_id AND s.segment_no = r.segment_no"

VIEWS = [
    View(
        "records",
        "Data records of every format. Time is no key: records repeat and run backwards.",
        [
            ViewColumn("id", "r.record_id", "Identifies the record: its file's id times 100,000,000, plus record_no"),
            *shown("r", record_entries, "file_id"),
            _EXPERIMENT,
            *shown("r", record_entries, "record_no", "kinst", "kindat", "start_time", "end_time", "n_rows"),
            *shown("r", record_entries, "layout_id"),
            ViewColumn("preferred", IS_PREFERRED.format("r"), "False where another file has a better version of it"),
        ],
        f"record_entries r {_SEGMENT}",
    ),
    View(
        "headers",
        "Catalogue and header records. Their text is in `header_cards`.",
        [
            ViewColumn("id", "r.record_id", "Identifies the record"),
            *shown("r", header_entries, "file_id"),
            _EXPERIMENT,
            *shown("r", header_entries, "kind", "kinst", "kindat", "record_no", "start_time", "end_time"),
        ],
        f"header_entries r {_SEGMENT}",
    ),
]
