"""What makes a run quicker and leaves its checks as they are."""

import gc
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import ppigrf

_MEMORY = Path("/dev/shm")
_ROOM_BYTES = 6 * 2**30


def keep_temporary_files_in_memory():
    """Where there is room, programs may run there, and the developer has named no other folder."""
    if "TMPDIR" in os.environ or not os.access(_MEMORY, os.W_OK):
        return
    if shutil.disk_usage(_MEMORY).free > _ROOM_BYTES and not os.statvfs(_MEMORY).f_flag & os.ST_NOEXEC:
        os.environ["TMPDIR"] = tempfile.tempdir = str(_MEMORY)


def collect_garbage_seldom():
    gc.freeze()  # or every full collection would walk all the modules and tests
    gc.set_threshold(200_000)


def remember_the_model_field(patch):
    """The sample tapes share one orbit, and a call of ppigrf takes 25 ms however few its points."""
    compute, found = ppigrf.igrf_gc, {}

    def remembered(radius, colatitude, longitude, date):
        key = (np.stack([radius, colatitude, longitude]).tobytes(), date)
        if key not in found:
            found[key] = np.stack(compute(radius, colatitude, longitude, date))
        return found[key].copy()

    patch.setattr(ppigrf, "igrf_gc", remembered)


def start_prefect_from_a_copy(patch, cache):
    """Migrating its new database is over half of a Prefect server's start. So the first result is kept for the rest."""
    patch.setenv("MIGRATED_PREFECT_DB", str(cache.mkdir("prefect") / f"{version('prefect')}.db"))


def keep_migrated(prefect_db):
    if (name := os.environ.get("MIGRATED_PREFECT_DB")) and not (kept := Path(name)).exists():
        part = kept.with_suffix(f".{os.getpid()}")
        with closing(sqlite3.connect(prefect_db)) as new, closing(sqlite3.connect(part)) as copy:
            new.backup(copy)
        part.replace(kept)


def start_processes_lightly(patch, empty_folder):
    patch.setenv("PYTHONPATH", str(Path(__file__).with_name("startup")), prepend=os.pathsep)
    patch.setenv("OPENBLAS_NUM_THREADS", "1")
    # Each HTTP client would parse all the authorities' certificates, and no test leaves this machine.
    patch.delenv("SSL_CERT_FILE", raising=False)
    patch.setenv("SSL_CERT_DIR", str(empty_folder))
