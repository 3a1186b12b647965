"""Run by each Python process that the tests start."""

import gc
import os
import sys

gc.set_threshold(500_000)  # collecting garbage is a quarter of importing Prefect

# See `speed.start_prefect_from_a_copy`.
if "ionodb.pipelines.flows.server" in sys.orig_argv and (_migrated := os.environ.get("MIGRATED_PREFECT_DB")):
    import shutil
    from pathlib import Path

    if Path(_migrated).exists() and not (_own := Path(os.environ["PREFECT_HOME"], "prefect.db")).exists():
        shutil.copyfile(_migrated, _own)
