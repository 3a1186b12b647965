"""A day's agency tape to Phase I, and its reduction."""

from pathlib import Path

from ionodb.config.ssies_calibration import EXAMPLE
from ionodb.pipelines.formats.ssies.tapes.samples import backward, pack_tape, playback

from .harness import Result, ionodb

_ORBIT_S, _OVERLAP_S, _DAY_S = 6120, 300, 86400


def run(folder: Path) -> list[Result]:
    spans = [(start, min(start + _ORBIT_S + _OVERLAP_S, _DAY_S)) for start in range(0, _DAY_S, _ORBIT_S)]
    tape, database = folder / "day.tape", folder / "tapes.sqlite"
    size = tape.write_bytes(pack_tape([playback(backward(*span)) for span in spans[::2] + spans[1::2]]))
    loading = ionodb("ingest", tape, "--db", database)
    writing = ionodb("export", folder / "day.phase1", "--format", "ssies-phase1", "--db", database)
    reduce = ("ssies", "reduce", "--calibration", EXAMPLE, "--db", database)
    reducing = ionodb(*reduce)
    fitting = ionodb(*reduce, "--rpa", "--start", "1989-03-13T12:00", "--end", "1989-03-13T13:00")
    detail = (
        f"{size / 1e6:.1f} MB in {len(spans)} playbacks: {loading.seconds:.1f} s into SQLite ({loading.peak_mb:.0f} MB "
        f"of memory), {writing.seconds:.1f} s out"
    )
    return [
        Result(
            "A day's agency tape to a Phase I file", loading.seconds + writing.seconds, "s", at_most=15, detail=detail
        ),
        Result(
            "Reducing that day, without the RPA", reducing.seconds, "s", detail=f"{reducing.peak_mb:.0f} MB of memory"
        ),
        Result("Reducing an hour of it again, with the RPA", fitting.seconds, "s", detail="900 sweeps"),
    ]
