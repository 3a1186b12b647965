"""Whatever a damaged file holds, it is either refused with its place or given back exactly."""

import random
import re

import pytest

from tests.support.helpers import try_load
from tests.support.mutation import mutate
from tests.support.ssies_files import characters, dm, filled, minute, minutes, packed, phase1_minute, phase1_record
from tests.support.ssies_steps import Bench

PHASE1 = (phase1_record([phase1_minute(range(n, 60, 7), IM=n) for n in range(3)]), phase1_record([phase1_minute([0])]))
H_PLUS = minute("DM", [dm(0, shkp2=511), dm(1)])
FILES = {
    "drift": ("ssies-phase2", H_PLUS + minutes("SM", 2)),
    "probe": ("ssies-phase2", filled(minutes("ELEC", 2), "ELEC") + minutes("MICRO", 2)),
    "rpa": ("ssies-phase2", minutes("RPAEWA", 3)),
    "packed": ("ssies-phase1", packed(*PHASE1)),
    "characters": ("ssies-phase1", characters(*PHASE1)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("count", [15, pytest.param(300, marks=pytest.mark.soak)])
@pytest.mark.parametrize(("format_name", "data"), FILES.values(), ids=FILES)
def test_refused_or_given_back(sqlite_db, tmp_path, format_name, data, count):
    bench, loaded = Bench(sqlite_db, tmp_path), 0
    for seed in range(count):
        damaged = mutate(data, random.Random(seed))
        if rejected := try_load(sqlite_db, bench.save(damaged, f"{seed}.dat"), format=format_name).rejected:
            assert re.match(r"byte \d+.*: expected .*, found ", rejected[0].message), seed
        else:
            assert bench.export(format_name, sources=[str(tmp_path / f"{seed}.dat")]) == damaged, seed
            loaded += 1
    assert count / 10 < loaded < count
