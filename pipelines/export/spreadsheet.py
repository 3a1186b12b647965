"""Keeping text from running as a formula when a CSV file is opened in a spreadsheet."""

import re

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")


def as_inert_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it. Numbers must not be passed through here."""
    return f"'{text}" if _FORMULA.match(text) else text
