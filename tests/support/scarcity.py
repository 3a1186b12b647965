"""Real shortages of memory and disk, for the length of a block."""

import resource
from contextlib import contextmanager


@contextmanager
def at_most(kind, n_bytes):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)
