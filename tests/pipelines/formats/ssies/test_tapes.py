"""Agency tapes through `ingest`, and out as Phase I files."""

import random
from datetime import date, datetime

import numpy as np
import pytest

from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError
from ionodb.pipelines.export.run import export
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.formats.ssies.tapes.reader import FORMAT
from ionodb.pipelines.formats.ssies.tapes.sample_flight import place_at, telemetry_at
from ionodb.pipelines.formats.ssies.tapes.samples import (
    SYNC,
    backward,
    data_records,
    pack_tape,
    playback,
    real_words,
    write_samples,
)
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.reduce.listing import playback_list, tape_counts
from ionodb.pipelines.selection.terms import Selection
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.ssies_tapes import NOON, columns, counts, frames_of, tape_settings, telemetry, write_tape

TWO_MINUTES = backward(NOON, NOON + 120)


def seconds_of(database, satellite="F9"):
    return telemetry(database, satellite)[0].tolist()


def phase1_file(database, path):
    export(database, path, Selection(), format="ssies-phase1")
    return path.read_bytes()


def test_the_sample_tapes_and_their_account(db, tmp_path):
    packed, characters = write_samples(tmp_path)
    report = load(db, packed, characters)
    assert {outcome.format: outcome.message for outcome in report.outcomes} == {
        "ssies-agency": "playbacks: 2 accepted; seconds: 598 accepted (1 shifted), "
        "122 rejected (1 bad sync, 1 outlier, 120 duplicate)",
        "ssies-agency-characters": "playbacks: 1 accepted; seconds: 240 accepted",
    }
    seconds, words = telemetry(db)
    assert set(range(NOON - 300, NOON + 300)) - set(seconds) == {NOON + 229, NOON + 159}
    np.testing.assert_array_equal(words, telemetry_at(seconds))
    listed = {row["reason"]: row["n"] for row in tape_counts(db, [packed.name]) if row["kind"] == "seconds"}
    assert listed == {"accepted": 597, "shifted": 1, "bad_sync": 1, "outlier": 1, "duplicate": 120}
    each = [(row["seconds_accepted"], row["seconds_rejected"]) for row in playback_list(db, [packed.name])]
    assert np.sum(each, axis=0).tolist() == [598, 122]
    assert rows(db, "SELECT form, sync_word, clock_bits FROM ssies_tapes ORDER BY form") == [
        ("characters", SYNC, "low"),
        ("packed", SYNC, "low"),
    ]
    time, angle = columns(db, "orbit_angle", "ssies_orbit_angles")
    np.testing.assert_allclose(angle, np.degrees(place_at(time).orbit_angle), atol=1e-4)
    stored = "SELECT day_1, time_1, time_2, reason FROM ssies_tape_records WHERE byte_offset = 10080"
    assert rows(db, stored) == [(72, NOON + 299, NOON + 239, "accepted")]
    assert rows(db, "SELECT DISTINCT satellite, origin FROM satellite_minutes") == [("F9", "ionodb")]


def test_the_phase_1_file_has_the_mapping_word_and_reads_back(sqlite_db, new_database, tmp_path):
    load(sqlite_db, write_tape(tmp_path / "tape", playback(backward(NOON + 6, NOON + 120))))
    data = phase1_file(sqlite_db, tmp_path / "phase1")
    stream = "".join(f"{byte:08b}" for byte in data)
    word = [stream[first : first + 60] for first in range(0, len(stream), 60)]
    assert (len(word), int(word[6], 2), int(word[3261], 2)) == (3264, 0o00777777777777777777, 9)
    assert [int(word[0][first:last], 2) for first, last in ((30, 36), (36, 42), (42, 54), (54, 60))] == [0, 12, 72, 39]
    assert int(word[2 * 1087][42:54], 2) == 999
    assert [int(word[7][first : first + 9], 2) for first in range(0, 54, 9)] == [*telemetry_at(np.r_[NOON + 6])[0, :6]]
    again = new_database()
    load(again, tmp_path / "phase1")
    shown = "SELECT time, latitude, longitude, altitude_km, magnetic_latitude, mlt_hours, bz_nt FROM satellite_minutes"
    assert sorted(rows(again, shown)) == sorted(rows(sqlite_db, shown))


def test_the_form_and_order_of_a_tape_do_not_matter(new_database, tmp_path):
    early, late, forward = playback(TWO_MINUTES), playback(TWO_MINUTES + 60), playback(np.arange(NOON, NOON + 180))
    tapes = [pack_tape([early, late]), pack_tape([late, early], False, True), pack_tape([late]) + pack_tape([early])]
    written = set()
    for number, data in enumerate([*tapes, pack_tape([forward], header=False)]):
        (tmp_path / "tape").write_bytes(data)
        load(database := new_database(), tmp_path / "tape")
        assert seconds_of(database) == list(range(NOON, NOON + 180))
        written.add(phase1_file(database, tmp_path / str(number)) if data in tapes else None)
    assert len(written - {None}) == 1


def test_duplicates_across_tapes_are_merged_whatever_their_order(new_database, engine, tmp_path):
    first, second = data_records(TWO_MINUTES), data_records(TWO_MINUTES + 60)
    frames_of(first)[0, 10, 0] = frames_of(second)[1, 20, 0] = 0  # each lacks a second that the other has
    frames_of(first)[0, 30, 9] ^= 1  # and they disagree on one
    one = write_tape(tmp_path / "one", playback(TWO_MINUTES, first))
    two = write_tape(tmp_path / "two", playback(TWO_MINUTES + 60, second))
    written = []
    for order in ((one, two), (two, one)):
        database = new_database(engine)
        for path in order:
            load(database, path)
        assert seconds_of(database) == list(range(NOON, NOON + 180))
        assert scalar(database, "SELECT count(*) FROM satellite_minutes") == 3
        written.append(phase1_file(database, tmp_path / f"{order[0].name}.out"))
    assert (len(written[0]), written[0]) == (24_480, written[1])
    remove(database, [str(one)])
    assert set(range(NOON + 60, NOON + 180)) - set(seconds_of(database)) == {NOON + 99}
    assert scalar(database, "SELECT count(*) FROM satellite_minutes") == 2


def test_two_playbacks_outvote_a_third(sqlite_db, tmp_path):
    garbled = data_records(TWO_MINUTES)
    frames_of(garbled)[:, :, 5] ^= 1
    load(sqlite_db, write_tape(tmp_path / "tape", playback(TWO_MINUTES, garbled), *[playback(TWO_MINUTES)] * 2))
    assert counts(sqlite_db, "seconds") == {"accepted": 120, "duplicate": 120, "conflicting_duplicate": 120}
    np.testing.assert_array_equal(telemetry(sqlite_db)[1], telemetry_at(TWO_MINUTES[::-1]))


def test_what_the_selection_leaves_out_is_said(sqlite_db, tmp_path):
    midnight = backward(86_340, 86_460)
    playbacks = [playback(midnight), playback(TWO_MINUTES), playback(midnight, satellite_id="WX9543")]
    path = write_tape(tmp_path / "tape", *playbacks)
    (outcome,) = load(sqlite_db, path, settings=tape_settings(satellites=("F9",), first_day=date(1989, 3, 14))).outcomes
    assert seconds_of(sqlite_db) == list(range(86_400, 86_460))
    assert counts(sqlite_db, "seconds") == {"accepted": 60, "day_not_selected": 180, "satellite_not_selected": 120}
    assert outcome.warn
    for said in (
        "1 satellite not selected, 1 day not selected",
        "tapes.satellites",
        "tapes.first_day",
        "ionodb remove",
    ):
        assert said in outcome.message
    remove(sqlite_db, [str(path)])
    load(sqlite_db, path)
    assert counts(sqlite_db, "seconds") == {"accepted": 360}


def test_a_tape_with_nothing_to_accept_is_read_again_when_the_settings_change(sqlite_db, tmp_path):
    path = write_tape(tmp_path / "tape", playback(TWO_MINUTES, satellite_id="WX7777"))
    (rejected,) = try_load(sqlite_db, path).rejected
    assert "tapes.satellite_ids can name the satellite (found 'WX7777')" in rejected.message
    load(sqlite_db, path, settings=tape_settings(satellite_ids={"WX7777": "F10"}))
    assert len(seconds_of(sqlite_db, "F10")) == 120


def test_the_sync_word_can_be_set(sqlite_db, tmp_path):
    records = data_records(TWO_MINUTES)
    frames_of(records)[:, :40, 0] = 77
    load(sqlite_db, write_tape(tmp_path / "t", playback(TWO_MINUTES, records)), settings=tape_settings(sync_word=SYNC))
    assert seconds_of(sqlite_db) == [*range(NOON, NOON + 20), *range(NOON + 60, NOON + 80)]


@pytest.mark.parametrize("start", [0, NOON])
@pytest.mark.parametrize("shift", [0, 9])
def test_the_clocks_place_in_its_word_is_inferred(sqlite_db, tmp_path, start, shift):
    times = backward(start, start + 120)
    records = data_records(times)
    frames_of(records)[:, :, 1] <<= shift
    load(sqlite_db, write_tape(tmp_path / "tape", playback(times, records)))
    assert seconds_of(sqlite_db) == sorted(times)
    assert scalar(sqlite_db, "SELECT clock_bits FROM ssies_tapes") == ("high" if shift else "low")


def test_a_playback_across_new_year(sqlite_db, tmp_path):
    load(sqlite_db, write_tape(tmp_path / "tape", playback(backward(86_340, 86_460), day=datetime(1988, 12, 31))))
    minutes = [str(time) for (time,) in rows(sqlite_db, "SELECT time FROM satellite_minutes ORDER BY 1")]
    assert minutes == ["1988-12-31 23:59:00", "1989-01-01 00:00:00"]


def test_a_minute_that_the_ephemeris_does_not_bound(new_database, tmp_path):
    path = write_tape(tmp_path / "tape", playback(TWO_MINUTES + 20))
    load(strict := new_database(), path)
    assert (seconds_of(strict)[0], counts(strict, "seconds")["no_ephemeris"]) == (NOON + 60, 40)
    load(lenient := new_database(), path, settings=tape_settings(extrapolate_s=60))
    time, latitude = columns(lenient, "latitude", "satellite_minutes")
    assert seconds_of(lenient)[0] == NOON + 20
    np.testing.assert_allclose(latitude, np.degrees(place_at(time).latitude), atol=0.1)


def test_a_minute_without_telemetry_is_dropped_and_a_bad_position_is_bridged(sqlite_db, tmp_path):
    times = backward(NOON, NOON + 300)
    records = data_records(times)
    frames_of(records)[1, :, 0] = 5
    records[2, 0] = real_words(3.0)
    load(sqlite_db, write_tape(tmp_path / "tape", playback(times, records)))
    time, latitude = columns(sqlite_db, "latitude", "satellite_minutes")
    assert (time - NOON).tolist() == [0, 60, 120, 240]
    np.testing.assert_allclose(latitude, np.degrees(place_at(time).latitude), atol=0.1)
    assert counts(sqlite_db, "minutes") == {"accepted": 4, "no_telemetry": 1}
    assert counts(sqlite_db, "records") == {"accepted": 4, "bad_position": 1}


def test_a_tape_cut_short_is_rejected_or_salvaged(sqlite_db, tmp_path):
    (tmp_path / "tape").write_bytes(pack_tape([playback(backward(NOON, NOON + 300))])[: 6 * 5040])
    (rejected,) = try_load(sqlite_db, tmp_path / "tape").rejected
    assert rejected.message.startswith("byte 30240 (physical record 6): expected the 5 data records that byte 5040")
    assert scalar(sqlite_db, "SELECT count(*) FROM ssies_playbacks") == 0
    load(sqlite_db, tmp_path / "tape", salvage=True)
    assert seconds_of(sqlite_db) == list(range(NOON + 180, NOON + 300))


@pytest.mark.filterwarnings("error")
def test_any_damaged_word_ends_in_rows_or_a_rejection():
    chance, whole, refused = random.Random(8), playback(TWO_MINUTES), 0
    for _ in range(25):
        blocks = whole.copy()
        for place in chance.sample([*range(20), *range(1120, 1152), *range(3136, 3170)], 6):
            blocks.ravel()[place] = chance.choice([0, 1, 2**35 - 1, 2**35, 2**36 - 1, chance.getrandbits(36)])
        try:
            assert list(FORMAT.normalise(Content.of(pack_tape([blocks], header=False)), "ssies-agency", ReadOptions()))
        except FormatError:
            refused += 1
    assert 0 < refused < 25


def test_a_garbled_point_yields_to_its_twin_in_the_next_record(sqlite_db, tmp_path):
    times = backward(NOON, NOON + 600)
    records = data_records(times)
    records[1:, 0] ^= 1 << 23
    load(sqlite_db, write_tape(tmp_path / "tape", playback(times, records)))
    time, latitude = columns(sqlite_db, "latitude", "satellite_minutes")
    assert len(time) == 10
    np.testing.assert_allclose(latitude, np.degrees(place_at(time).latitude), atol=0.1)


@pytest.mark.parametrize(("record", "point"), [(0, 0), (2, 0), (2, 5), (4, 5)])
def test_a_position_of_zeros_is_bridged_anywhere_in_a_playback(sqlite_db, tmp_path, record, point):
    times = backward(NOON, NOON + 300)
    records = data_records(times)
    copy = 19 if point else 16
    records[record, [point, point + 1, copy, copy + 1]] = 0
    load(sqlite_db, write_tape(tmp_path / "tape", playback(times, records)))
    assert seconds_of(sqlite_db) == list(range(NOON, NOON + 300))
    assert counts(sqlite_db, "records") == {"accepted": 4, "bad_position": 1}
    time, latitude, longitude = columns(sqlite_db, "latitude, longitude", "satellite_minutes")
    truth = place_at(time)
    np.testing.assert_allclose(latitude, np.degrees(truth.latitude), atol=0.1)
    aside = (longitude - np.degrees(truth.longitude) + 180) % 360 - 180
    np.testing.assert_allclose(aside * np.cos(truth.latitude), 0, atol=0.1)


def test_a_few_good_seconds_between_dropouts_stay(sqlite_db, tmp_path):
    times = NOON + np.r_[59, 58, 45:30:-1, 20, 19, 18, 1, 0]
    records = data_records(times)
    frames_of(records)[0, 7:9, 1] -= 32 * 1024  # a stuck bit: these two count on too, but out of order
    load(sqlite_db, write_tape(tmp_path / "tape", playback(times, records)))
    assert seconds_of(sqlite_db) == sorted(set(times.tolist()) - {NOON + 40, NOON + 39})
    assert counts(sqlite_db, "seconds") == {"accepted": 20, "outlier": 2}


def test_tapes_that_meet_within_a_minute_lose_nothing_when_joined(sqlite_db, tmp_path):
    halves = [pack_tape([playback(times)]) for times in (TWO_MINUTES + 20, TWO_MINUTES + 140)]
    (tmp_path / "tape").write_bytes(b"".join(halves))
    load(sqlite_db, tmp_path / "tape")
    assert seconds_of(sqlite_db) == list(range(NOON + 60, NOON + 260))


def test_a_tape_is_known_by_its_satellite_and_node_alone(sqlite_db, tmp_path):
    blocks = playback(TWO_MINUTES)
    blocks[0, 9:20] = 0
    load(sqlite_db, write_tape(tmp_path / "tape", blocks, header=False))
    assert seconds_of(sqlite_db) == list(range(NOON, NOON + 120))
