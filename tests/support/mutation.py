"""Damages valid files at random and ingests them: `python -m tests.support.mutation SEED COUNT DATABASE FILE...`.

It is a process of its own, so that a hang, a crash or runaway memory ends it and not the test run. Each case is made
from its number alone, which is printed before it is tried.
"""

import faulthandler
import random
import re
import resource
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

from ionodb.models.engines import Database
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.ingest.examine import READER_FAULT, examine
from ionodb.pipelines.ingest.load import Loader
from ionodb.pipelines.sources.discover import Candidate
from ionodb.pipelines.sources.outcomes import Status
from ionodb.pipelines.store.database import writing

EXTREMES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x80\0\0\0", b"\0\0\xf0\x7f"]


def mutate(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 1, 2, 8))):
        # Lengths, counts and dates gather near a file's start.
        place = chance.randrange(max(1, min(len(data), chance.choice((64, 512, 8192, len(data), len(data))))))
        length = chance.choice((1, 2, 4, 8, 64))
        match chance.randrange(8):
            case 0 | 1 if data:
                data[place] ^= 1 << chance.randrange(8)
            case 2:
                data[place : place + length] = chance.randbytes(length)
            case 3 | 4:
                extreme = chance.choice(EXTREMES)[:length]
                data[place & ~1 : (place & ~1) + len(extreme)] = extreme
            case 5:
                del data[place:]
            case 6:
                data[place : place + length] = chance.choice((b"", data[place : place + length] * 2))
            case 7:
                other = chance.randrange(len(data) + 1)
                data[place : place + length] = data[other : other + length]
    return bytes(data)


def case(number, files):
    chance = random.Random(number)
    path = files[number % len(files)]
    return path.name, mutate(path.read_bytes(), chance), ReadOptions(salvage=chance.random() < 0.3)


def own_peak_mb():
    if sys.platform == "linux":  # whose ru_maxrss begins at the peak of the parent
        return int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(first, count, database, files):
    warnings.simplefilter("error", RuntimeWarning)
    outcomes, faults, slowest = Counter(), 0, 0.0
    with writing(Database(database)) as connection:
        for number in range(first, first + count):
            name, data, options = case(number, files)
            print(number, name, file=sys.stderr, flush=True)
            faulthandler.dump_traceback_later(120, exit=True)
            began = time.process_time()
            entry = examine(Candidate(name, name, "", len(data), True, data, 1), options, "sqlite")
            if entry and (entry.status is not Status.LOADED or number % 7 == 0):
                Loader(connection).load([entry])
            slowest = max(slowest, time.process_time() - began)
            outcomes[entry.status.value if entry else "archive or large"] += 1
            if entry and (READER_FAULT in entry.message or "not enough memory" in entry.message):
                faults += 1
                print(f"FAULT in case {number}, {name}: {entry.message}")
    peak_mb = own_peak_mb()
    print(f"{count} cases: {dict(outcomes)}; slowest {slowest:.1f} s; peak {peak_mb:.0f} MB")
    return bool(faults or peak_mb > 1500 or not outcomes["rejected"] or not outcomes["loaded"])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], [Path(name) for name in sys.argv[4:]]))
