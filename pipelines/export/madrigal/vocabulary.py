"""Keeping to the columns that Madrigal 3 knows. It refuses a whole HDF5 file for one that it does not."""

from dataclasses import replace

import numpy as np

from ....config.codes import Parameter
from ....parsers.cedar.scales import unit_power
from ....parsers.core.records import Quantity, RecordBlock
from ....parsers.madrigal.layout import PROLOGUE
from ....parsers.madrigal.mnemonics import MODERN_TABLE, OWN_TABLE_PREFIX, modern_parameters
from ..for_madrigal import MadrigalAccount


def is_known(parameter: Parameter) -> bool:
    """Madrigal's `year` and the like are the record's own, so a parameter of that name has no column."""
    return parameter.code_table == MODERN_TABLE and parameter.mnemonic not in PROLOGUE


def _in_known_unit(quantity: Quantity, taken: set[str], account: MadrigalAccount) -> Quantity:
    """A source's `ne` in cm-3 is Madrigal's in m-3."""
    own = quantity.parameter
    known = modern_parameters().get(own.mnemonic)
    if not known or not own.code_table.startswith(OWN_TABLE_PREFIX) or own.mnemonic in taken:
        return quantity
    if not (power := unit_power(own.unit, known.unit)):
        return quantity
    account.moved[f"{own.mnemonic} from {own.unit} to {known.unit}"] = None
    errors = None if quantity.errors is None else quantity.errors * 10.0**power
    return replace(quantity, parameter=known, values=quantity.values * 10.0**power, errors=errors)


def known_part(block: RecordBlock, account: MadrigalAccount) -> RecordBlock | None:
    """Of a block in Madrigal 3's terms. None if nothing is left."""
    held = (*block.scalars, *block.vectors)
    taken = {quantity.parameter.mnemonic for quantity in held if is_known(quantity.parameter)}
    block = block.with_quantities([_in_known_unit(quantity, taken, account) for quantity in held])
    block = account.without_condemned(block, is_known)
    account.leave_out(q.parameter for q in (*block.scalars, *block.vectors) if not is_known(q.parameter))
    scalars, vectors = ([q for q in each if is_known(q.parameter)] for each in (block.scalars, block.vectors))
    if not scalars and not vectors:
        account.n_emptied += len(block)
        return None
    block = replace(block, scalars=scalars, vectors=vectors)
    return block if vectors else block.keep(np.ones(len(block), bool), np.zeros(int(block.n_rows.sum()), bool))
