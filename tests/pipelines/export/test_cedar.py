"""CEDAR exports: corrections, mixed sources, long records, and what Madrigal's library needs."""

from datetime import datetime

import pytest

from tests.support.cedar_files import (
    FLAVOURS,
    MISSING,
    Data,
    Text,
    arrays_of,
    at,
    cards_of,
    catalogue,
    dataset,
    exported,
    kod,
    read,
    records_of,
    whole_day,
)
from tests.support.helpers import execute, load, other_notes, rows, try_load
from tests.support.plain_files import write

EVER = datetime(1900, 1, 1)


def store(database, folder, *files, flavour="unblocked", **options):
    paths = [write(folder / f"source{n}.dat", dataset(records, flavour)) for n, records in enumerate(files)]
    load(database, *paths, **options)


def meanings(data):
    found = read(data)
    return [value for _, value in sorted(found.cells.items())]


def test_a_correction_wins_over_a_kept_word(db, tmp_path):
    record = Data(
        {1010: -32702}, {580: [-236, 5, MISSING, 7], 581: [-10000, -1, 44, MISSING]}, times=(*at(23)[:6], 2400, 0)
    )
    store(db, tmp_path, [record])
    assert rows(db, "SELECT code, word, frame FROM cedar_frames") == [(1010, -32702, "local magnetic")]
    assert rows(db, "SELECT value FROM measurements ORDER BY row_no") == [(-237,), (4.9999,), (7,)]
    assert exported(db, tmp_path)[0] == dataset([record])

    execute(db, "UPDATE record_values SET value = -236.5 WHERE row_no = 0")
    execute(db, "DELETE FROM record_values WHERE row_no = 3")
    execute(db, "INSERT INTO record_values SELECT record_id, -1, 1010, 12.5, NULL, 0 FROM record_entries")
    execute(db, "UPDATE record_entries SET end_time = '1990-01-02 23:30:00'")
    two = {580: [-236, 5, MISSING, MISSING], 581: [-5000, -1, 44, MISSING]}
    assert exported(db, tmp_path)[0] == dataset([Data({1010: 1250}, two, times=(*at(23)[:6], 2330, 0))])
    assert rows(db, "SELECT * FROM cedar_frames") == []


def test_a_mark_that_the_layout_has_no_word_for_adds_one_to_that_record(sqlite_db, tmp_path):
    plain = Data({130: 1}, {550: [900, 950], 560: [1, 2], -560: [3, 4]})
    store(sqlite_db, tmp_path, [plain] * 3)
    execute(sqlite_db, "UPDATE record_values SET quality = 2 WHERE record_id % 10 = 1 AND row_no = 1 AND code > 500")
    marked = Data({130: 1}, {550: [900, 950], 560: [1, 2], -560: [3, 32767], -550: [MISSING, 32767]})
    assert exported(sqlite_db, tmp_path)[0] == dataset([plain, marked, plain])


def test_one_error_for_all_rows(sqlite_db, tmp_path):
    record = Data({-550: 10}, {550: [900, 950]})
    store(sqlite_db, tmp_path, [record] * 2)
    assert rows(sqlite_db, "SELECT DISTINCT error FROM measurements") == [(10,)]
    execute(sqlite_db, "UPDATE record_values SET error = 20 WHERE record_id % 10 = 1 AND row_no = 1")
    assert exported(sqlite_db, tmp_path)[0] == dataset([record, Data({}, {550: [900, 950], -550: [10, 20]})])


def test_a_correction_that_no_word_holds_is_reported(sqlite_db, tmp_path):
    store(sqlite_db, tmp_path, [Data({550: 900, 560: 900})])
    execute(sqlite_db, "UPDATE record_values SET value = CASE code WHEN 550 THEN 40000 ELSE 900.5 END")
    data, report = exported(sqlite_db, tmp_path)
    assert data == dataset([Data({550: MISSING, 560: 901})])
    assert (report.unfit, [note.split(": ")[1] for note in report.notes]) == (1, ["ti (1)", "te (1)"])


def test_a_corrected_card_shows(sqlite_db, tmp_path):
    store(sqlite_db, tmp_path, [catalogue(b"CPI      \xc5se", b"C        \xff\0\0"), Data({130: 1})])
    execute(sqlite_db, "UPDATE header_cards SET text = 'CPI      Ase' WHERE keyword = 'CPI'")
    assert exported(sqlite_db, tmp_path)[0] == dataset(
        [catalogue("CPI      Ase", b"C        \xff\0\0"), Data({130: 1})]
    )


def test_rows_with_no_codes_and_a_file_of_headers_alone(sqlite_db, tmp_path):
    words = Data({130: 1}).words()
    words[15] = 30000
    rowless = write(tmp_path / "rowless.dat", b"".join(word.to_bytes(2) for word in words))
    texts = write(tmp_path / "texts.dat", dataset([catalogue("CPI      Nobody"), Text(["C"])]))
    load(sqlite_db, rowless, texts)
    assert rows(sqlite_db, "SELECT n_rows FROM records") == [(0,)]
    assert exported(sqlite_db, tmp_path, sources=["texts.dat"])[0] == texts.read_bytes()
    assert exported(sqlite_db, tmp_path)[0] == texts.read_bytes() + rowless.read_bytes()


def test_a_filter_keeps_the_kept_words_of_its_rows(sqlite_db, tmp_path):
    store(sqlite_db, tmp_path, [Data({}, {110: [100, 200, 300], 580: [1, 2, 3], 581: [-1, -2, -3]})])
    data, _ = exported(sqlite_db, tmp_path, filters=["gdalt=150:"])
    first, _, record = records_of(data)
    assert arrays_of(record)[1] == {110: [200, 300], 580: [2, 3], 581: [-2, -3]}
    assert [card[:16] for card in cards_of(first) if card.startswith("ALT")] == ["ALT1       200.0", "ALT2       300.0"]


@pytest.mark.parametrize("selection", [{}, {"start": EVER}], ids=["whole files", "a selection"])
@pytest.mark.parametrize("flavour", ["unblocked", "character"])
def test_sources_that_disagree_keep_their_meanings(sqlite_db, tmp_path, flavour, selection):
    store(
        sqlite_db,
        tmp_path,
        [Data({552: 9005})],
        [Data({552: 9005}), Data({709: 2, 710: 25})],
        [Text([kod(31000, "One thing", "0.1", "K")]), Data({31000: 15})],
        [Data({31000: 15}), Text([kod(31000, "Another", "10.", "V")])],
        [Data({31000: 15})],
    )
    data, report = exported(sqlite_db, tmp_path, flavour, **selection)
    assert meanings(data) == [900.5, 9005, 20025, 1.5, 150, 15]
    assert all("were written anew" in note or "are versions of" in note for note in other_notes(report))


def test_a_change_of_meaning_is_never_silent(sqlite_db, tmp_path):
    store(
        sqlite_db,
        tmp_path,
        [Text([kod(31000, "Ours", "0.1", "K")]), Data({31000: 15, 552: 9005})],
        code_table="madrigal2",
    )
    (note,) = other_notes(exported(sqlite_db, tmp_path)[1])
    assert "what code 552 means" in note
    assert note.endswith("ingest it with --code-table madrigal2")
    (note,) = other_notes(exported(sqlite_db, tmp_path, headers=False)[1])
    assert "what code 552, 31000 means" in note
    assert note.endswith("export without --no-headers")
    data, report = exported(sqlite_db, tmp_path, start=EVER)
    assert (meanings(data), other_notes(report)) == ([9005, 1.5], [])


def test_interleaved_kinds_keep_their_order_and_each_gets_a_header(sqlite_db, tmp_path):
    records = [Data({130 + 10 * (n % 2): n}, times=at(n), kindat=6000 + n % 2) for n in range(6)]
    store(sqlite_db, tmp_path, [catalogue("ALT1          90 km", "CPI      Nobody", kindat=0), *records])
    data, report = exported(sqlite_db, tmp_path, start=datetime(1990, 1, 2, 1))
    first, odd, even, *written = records_of(data)
    assert written == [record.words() for record in records[1:]]
    assert first[1:12] == [2001, 72, 6001, *at(1)[:4], *at(5)[4:]]
    assert odd[1:15] == [3002, 72, 6001, *at(1)[:4], *at(5)[4:], 16, 1, 0]
    assert even[1:15] == [3002, 72, 6000, *at(2)[:4], *at(4)[4:], 16, 1, 0]
    assert cards_of(first)[-2:] == ["C        Of the whole source: ALT1 90 km", "CPI      Nobody"]
    assert (report.n_records, report.n_headers) == (5, 3)


def test_each_experiment_quotes_its_own_catalogue_and_header(db, tmp_path):
    records = [
        record
        for day in (2, 3, 4)
        for record in (
            catalogue(f"CPURP    Day {day}", times=whole_day(day)),
            Text([f"CHIST    Run {day}"], times=whole_day(day)),
            Data({130: day}, times=at(12, day)),
        )
    ]
    store(db, tmp_path, records)
    written = records_of(exported(db, tmp_path, start=datetime(1990, 1, 3))[0])
    quoted = [card[9:] for record in written for card in cards_of(record) if card[:5] in ("CPURP", "CHIST")]
    assert (quoted, written[2::3]) == (
        ["Day 3", "Run 3", "Day 4", "Run 4"],
        [record.words() for record in records[5::3]],
    )


def test_exporting_an_export_again_adds_no_cards(new_database, tmp_path):
    data, sizes = dataset([catalogue("CPURP    Testing"), Text(["CKINDAT  By hand"]), Data({110: 300})]), []
    for _ in range(3):
        database = new_database("sqlite")
        load(database, write(tmp_path / "source.dat", data))
        assert rows(database, "SELECT name FROM experiments")[0][0].endswith("1990-01-02: Testing")
        data, _ = exported(database, tmp_path, start=EVER)
        sizes.append(len(data))
    assert len(set(sizes)) == 1


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_what_is_too_long_is_split(sqlite_db, tmp_path, flavour):
    cards = [*["C"] * 900, kod(31000, "Ours", "0.5")]
    store(
        sqlite_db,
        tmp_path,
        [Text(cards), Data({130: 1}, {110: list(range(20000)), 31000: [3] * 20000})],
        flavour="character",
    )
    data, report = exported(sqlite_db, tmp_path, flavour)
    found = read(data)
    assert [card.text for header in found.headers for card in header.cards] == [card.rstrip() for card in cards]
    assert [value for (_, _, code), value in sorted(found.cells.items()) if code == 110] == list(range(20000))
    assert {value for (_, _, code), value in found.cells.items() if code != 110} == {0.01, 1.5}
    assert (report.n_records, len(set(found.times.values()))) == (2, 1)
    assert other_notes(report) == ["records too long for the format were split by rows, which made 1 more"]


def test_the_longest_binary_record_stays_whole_where_it_can(sqlite_db, tmp_path):
    store(sqlite_db, tmp_path, [Data({}, {110: [1] * (32767 - 17)})])
    counts = {flavour: exported(sqlite_db, tmp_path, flavour)[1].n_records for flavour in FLAVOURS}
    assert counts == {"cbf": 2, "blocked": 2, "unblocked": 1, "madrigal": 2, "character": 1}


def test_a_card_of_more_than_80_bytes_loses_nothing(sqlite_db, tmp_path):
    store(sqlite_db, tmp_path, [catalogue("C" + "é" * 79, "C" + "x" * 99), Data({130: 1})], flavour="character")
    cards = [card.text for card in read(exported(sqlite_db, tmp_path)[0]).headers[0].cards]
    assert cards == ["C" + "é" * 79, "C" + "x" * 79, "C       " + "x" * 20]


def test_what_madrigals_library_needs(sqlite_db, tmp_path):
    store(sqlite_db, tmp_path, [Data({130: 1}, extra=(7, 8), dummy=(0,)), catalogue("C"), Text(["C"])])
    data, report = exported(sqlite_db, tmp_path, "character")
    assert [len(line) for line in data.splitlines()] == [96, 6, 6, 120, 1, 120, 1]
    assert "1 prologues were cut to 16 fields" in report.notes[0]
    assert exported(sqlite_db, tmp_path)[1].notes == [
        "Madrigal's library may refuse this file: its first record ends in dummy words"
    ]
    data, report = exported(sqlite_db, tmp_path, headers=False, start=EVER)
    assert (data, report.notes) == (dataset([Data({130: 1}, extra=(7, 8))]), [])
    assert records_of(exported(sqlite_db, tmp_path, start=EVER)[0])[1][12] == 18


def test_salvage_keeps_the_whole_records_and_their_late_header_is_not_guessed(sqlite_db, tmp_path):
    data = dataset([Data({31000: 1}), Data({31000: 2}), Text([kod(31000, "Ours", "10.")])], "blocked", per_block=1)
    path = write(tmp_path / "cut.blk", data[:-50])
    assert "--salvage would keep" in try_load(sqlite_db, path).rejected[0].message
    load(sqlite_db, path, salvage=True)
    assert rows(sqlite_db, "SELECT value, unit FROM measurements ORDER BY 1") == [(1, "unscaled"), (2, "unscaled")]
