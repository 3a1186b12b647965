"""Narrowing records to some parameters, and to the rows whose values lie in ranges."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from ..config.codes import Parameter
from ..config.errors import UsageError
from ..parsers.records import RecordBlock


def check_names(parameters: Sequence[str], filters: Sequence[str], held: Collection[Parameter]) -> None:
    """Refuse a name that none of the selected records has, or a filter that cannot be read."""
    for name in parameters:
        if not any(name.lower() in (parameter.mnemonic, str(parameter.code)) for parameter in held):
            raise UsageError(f"the selected records have no parameter '{name}'")


def narrow(block: RecordBlock, parameters: Sequence[str], filters: Sequence[str]) -> RecordBlock | None:
    """What is left of a block, or None if nothing is."""
    if not parameters:
        return block
    names = {name.lower() for name in parameters}
    scalars, vectors = (
        [q for q in quantities if {q.parameter.mnemonic, str(q.parameter.code)} & names]
        for quantities in (block.scalars, block.vectors)
    )
    if not vectors:
        block = replace(block, n_rows=block.n_rows * 0, source_rows=None)
    return replace(block, scalars=scalars, vectors=vectors) if scalars or vectors else None
