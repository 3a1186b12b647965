"""The listings of `ionodb list`, narrowed to a selection."""

import sqlalchemy as sa

from ...config.settings import Settings
from ..store.holdings import Listing, listing
from .filters import chosen
from .selected import Selected, example_block
from .terms import Selection


def selected_listing(connection: sa.Connection, what: str, selection: Selection, settings: Settings) -> Listing:
    """The entries that have selected records. Their times and counts are still those of the whole entry."""
    selected = Selected(connection, selection, settings)
    groups = selected.matching_groups()
    if what == "files" and selected.whole_files:  # a file of catalogues alone has no groups
        return [row for row in listing(connection, what) if row["id"] in {source.id for source in selected.files}]
    if not groups:
        raise selected.nothing_found()
    kinds = {(group.kinst, group.kindat, group.layout_id) for group in groups}
    keys: tuple[str, ...]
    wanted: set[tuple[object, ...]]
    if what == "parameters":
        blocks = (chosen(example_block(*kind[:2], selected.layouts[kind[2]]), selection.parameters) for kind in kinds)
        held = (
            quantity.parameter for block in blocks if block is not None for quantity in (*block.scalars, *block.vectors)
        )
        keys, wanted = ("code_table", "code"), {(parameter.code_table, parameter.code) for parameter in held}
    elif what == "duplicates":
        own = {(group.file_id, group.kinst) for group in groups}
        rows = listing(connection, what)
        return [row for row in rows if own & {(row[side], row["kinst"]) for side in ("file_id", "preferred_file_id")}]
    else:
        key, of_group = {"experiments": ("id", "experiment_id"), "files": ("id", "file_id")}.get(what, ("kinst",) * 2)
        keys, wanted = (key,), {(getattr(group, of_group),) for group in groups}
    return [row for row in listing(connection, what) if tuple(row[key] for key in keys) in wanted]
