"""Whom a Madrigal file credits: its Experiment Parameters, then its notes."""

import re
from dataclasses import replace

from ....models.tables.madrigal import experiment_parameters
from ..credit import CARDS, UNKNOWN, Credit, CreditSource, Stated, credit_in_cards, joined, merged, restated, status_of

OWN_PREFIX = "credit "
"""Of the parameters in which an export of ours says what Madrigal's own do not."""
_IDENTIFIERS = re.compile(r".*\b(doi|citation|handle|permanent url)\b.*")


def _read(stated: Stated) -> Credit:
    listed = (pair for pairs in stated.get(experiment_parameters.name, ()) for pair in pairs)
    given = {name.strip().lower().replace("_", " "): text.strip() for name, text in listed}
    own = {
        name.removeprefix(OWN_PREFIX).replace(" ", "_"): given.pop(name)
        for name in list(given)
        if name.startswith(OWN_PREFIX)
    }
    pi, address = (joined([given.get(name)]) for name in ("instrument pi", "instrument pi email"))
    status_text = given.get("status description", "")
    direct = Credit(
        pi=pi,
        status=status_of(status_text),
        status_text=status_text or None,
        citation=joined(text for name, text in given.items() if _IDENTIFIERS.fullmatch(name)),
        contact=f"{pi} <{address}>" if pi and address else address,
    )
    notes = credit_in_cards(stated)
    credit = replace(merged([direct, notes]), status=notes.status if direct.status == UNKNOWN else direct.status)
    exported = restated(own)
    return replace(credit, **{name: getattr(exported, name) for name in own if name in vars(exported)})


CREDIT = CreditSource({**CARDS.columns, experiment_parameters.name: ("name", "value")}, _read)
