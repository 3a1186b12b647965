"""What makes a run quicker and leaves its checks as they are."""

import gc
import os
import shutil
import tempfile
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


def start_processes_lightly(patch, empty_folder):
    patch.setenv("PYTHONPATH", str(Path(__file__).with_name("startup")), prepend=os.pathsep)
    patch.setenv("OPENBLAS_NUM_THREADS", "1")
    # Each HTTP client would parse all the authorities' certificates, and no test leaves this machine.
    patch.delenv("SSL_CERT_FILE", raising=False)
    patch.setenv("SSL_CERT_DIR", str(empty_folder))
