"""Blocks of one record, written as codes and values."""

import numpy as np

from ionodb.config.codes import Parameter, code_table
from ionodb.models.base import QUALITIES
from ionodb.parsers.core.records import Quantity, RecordBlock
from ionodb.pipelines.derive import rows
from ionodb.pipelines.store.layouts import Layout

NAN = float("nan")


def _quantity(table, code, given):
    """`given` is values, or a tuple of values, errors and perhaps qualities."""
    values, errors, quality = (*given, None)[:3] if isinstance(given, tuple) else (given, None, None)
    return Quantity(
        code if isinstance(code, Parameter) else code_table(table)[code],
        np.array(values, float, ndmin=1),
        None if errors is None else np.array(errors, float, ndmin=1),
        None if quality is None else np.array(quality, np.int8, ndmin=1),
    )


def block(scalars=(), vectors=(), *, table="ncar", kinst=31, kindat=1, span=("1989-03-13T12:00", "1989-03-13T12:02")):
    ones, twos = ([_quantity(table, *entry) for entry in dict(part).items()] for part in (scalars, vectors))
    start, end = (np.array([time], "datetime64[us]") for time in span)
    return RecordBlock(
        kinst, kindat, np.array([0]), start, end, np.array([len(twos[0].values) if twos else 0]), ones, twos
    )


def derived(name, *arguments, **options):
    """The columns of one table as lists, with None for NULL and times as text. Empty if there are no rows."""
    found = [columns for table, columns in derived_rows(block(*arguments, **options)) if table == name]
    assert len(found) <= 1
    return {
        column: [str(cell) if column == "time" else None if cell != cell else cell for cell in array.tolist()]
        for columns in found
        for column, array in columns.items()
    }


def plasma(*arguments, **options):
    return derived("plasma", *arguments, **options)


def neutrals(*arguments, **options):
    return derived("neutrals", *arguments, **options)


def derived_rows(made):
    """With qualities by name, as the tables show them."""
    names = np.array([*QUALITIES, None], object)
    for table, columns in rows.derived_rows(made, Layout.of(made).places):
        qualities = {name: names[np.fmin(array, 3).astype(int)] for name, array in columns.items() if "quality" in name}
        yield table, columns | qualities
