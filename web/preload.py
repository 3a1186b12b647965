"""Imported by the process from which jobs are forked, so that each starts with its libraries and tables at hand."""

import gc
from importlib import import_module

from ..config.codes import CODE_TABLES, code_table
from ..pipelines.export.registry import writers
from ..pipelines.formats.registry import readers

# Not DuckDB, which starts threads. The command's module is there because each job imports the program again.
for _module in (
    *("ionodb.cli.main", "ionodb.web.app", "ionodb.pipelines.plots.overview", "matplotlib.backends.backend_agg"),
    *(writer.module for writer in writers().values()),
):
    import_module(_module)
readers()
for _table in CODE_TABLES:
    code_table(_table)
gc.freeze()  # a collection would write to every page, and so copy it
