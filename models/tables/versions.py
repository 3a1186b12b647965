"""Which records are versions of others, and whom each file credits."""

import sqlalchemy as sa

from ..base import View, WideSource, column, file_id, record_id, table

outranked_records = table(
    "outranked_records",
    "The records of which another file has the preferred version.",
    record_id(),
    column("preferred_file_id", sa.Integer, "The file that has the preferred version (`files.id`)"),
    column("reason", sa.Text, "The rule that decided"),
    indexes=[["preferred_file_id"]],
)

product_spans = table(
    "product_spans",
    "When each file's records of each product start, so that files which overlap are found without reading records.",
    file_id(key=True),
    column("kinst", sa.Integer, "Instrument code", key=True),
    column("kindat", sa.Integer, "Kind of data. Of two codes for one product, always the same one", key=True),
    column("first_s", sa.BigInteger, "Earliest start since 1970, rounded down", "s"),
    column("last_s", sa.BigInteger, "Latest start since 1970, rounded down", "s"),
    column("reach_s", sa.BigInteger, "The least power of 32 above `last_s - first_s`, which bounds a search", "s"),
    indexes=[["kinst", "kindat", "reach_s", "first_s"]],
)

chosen_contents = table(
    "chosen_contents",
    "The files that were chosen with `ionodb prefer`.",
    column("sha256", sa.Text, "Hash of the content (`files.sha256`)", key=True),
    column("choice_no", sa.Integer, "A later choice has a higher number, and wins"),
)

numbered_contents = table(
    "numbered_contents",
    "The files that came under a name with a version number, such as `mlh980120g.002`.",
    column("sha256", sa.Text, "Hash of the content (`files.sha256`)", key=True),
    column("version", sa.Integer, "The highest number among its names"),
)

file_credits = table(
    "file_credits",
    "Whom each loaded file credits, in its own words. NULL where it does not say. A semicolon separates entries.",
    file_id(key=True),
    column("pi", sa.Text, "Principal investigators: of the instrument, then of the experiment"),
    column("status", sa.Text, "`final`, `preliminary` or `unknown`"),
    column("status_text", sa.Text, "The file's own words for its status"),
    column("citation", sa.Text, "Its identifiers, such as a DOI or a handle"),
    column("contact", sa.Text, "Whom to ask"),
    column("analyst", sa.Text, "Who analysed the data"),
    column("title", sa.Text, "The title of the data set"),
    column("publisher", sa.Text, "Its publisher"),
    column("year", sa.Text, "Its year of publication"),
    column("acknowledgement", sa.Text, "The acknowledgement that it carries"),
)

VIEWS: list[View] = []
SOURCES: list[WideSource] = []
