"""Run by each Python process that the tests start. Collecting garbage is a quarter of importing Prefect."""

import gc

gc.set_threshold(500_000)
