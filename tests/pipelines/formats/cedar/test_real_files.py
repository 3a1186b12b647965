"""Real CEDAR files, against what Madrigal's C library reads in them and writes from them."""

import gzip
from collections import Counter
from datetime import datetime

import pytest

from ionodb.parsers.core.content import Content
from ionodb.pipelines.formats.cedar.reader import FORMAT
from tests.support.cedar_files import SUFFIXES, arrays_of, cards_of, exported, read, records_of
from tests.support.helpers import execute, other_notes, rows, scalar

SOURCES = (
    "adf870831a.cbf",
    "cht811025a.cbf",
    "jro840626a.cbf",
    "mfp911104a.cbf",
    "mfp920504a.cbf",
    "mlh060622a.000",
    "mlh090323g.001",
    "trf881125a.cbf",
    "wfp911129a.cbf",
)
INCREMENTS = {111, 121, 426, 483, 581, 3319}
N_LINES, N_MISSING = 622_194, 131_161


@pytest.fixture(scope="module")
def expected(real_data):
    """For each source: its numbers, but for the increments, which their bases include; and how many lines it has."""
    found = {}
    for name in SOURCES:
        with gzip.open(real_data / "cedar-expected" / f"{name[:10]}.tsv.gz", "rt") as stream:
            lines = [line.split() for line in stream][1:]
        merged = INCREMENTS | ({710} if name == "mlh090323g.001" else set())
        numbers = {(int(n), int(row), int(code)): float(value) for n, row, code, value in lines if value != "missing"}
        found[name] = ({key: value for key, value in numbers.items() if abs(key[2]) not in merged}, lines)
    assert sum(len(lines) for _, lines in found.values()) == N_LINES
    assert sum(line[3] == "missing" for _, lines in found.values() for line in lines) == N_MISSING
    return {name: numbers for name, (numbers, _) in found.items()}


@pytest.fixture(scope="module")
def archive(real_data, new_loaded, engine):
    return new_loaded(engine, real_data / "cedar")


@pytest.fixture(scope="module")
def sqlite_archive(real_data, new_loaded):
    return new_loaded("sqlite", real_data / "cedar")


def test_measurements_equal_madrigals_values(archive, expected):
    compared = 0
    for name, numbers in expected.items():
        sql = "SELECT record_no, row_no, code, value, error FROM measurements WHERE file_id = :id"
        stored = rows(archive, sql, id=scalar(archive, "SELECT id FROM files WHERE name = :name", name=name))
        found = {(n, row, code): value for n, row, code, value, _ in stored if value is not None}
        found |= {(n, row, -code): error for n, row, code, _, error in stored if error is not None}
        assert found == numbers  # exactly: each is the double nearest to the decimal
        compared += len(numbers)
    assert compared == 465_728


def test_every_flavour_is_told_and_equals_madrigals_values(real_data, expected):
    compared = n_files = 0
    for name, numbers in expected.items():
        for flavour, suffix in SUFFIXES.items():
            if (path := real_data / "cedar-flavours" / f"{name[:10]}.{suffix}").exists():
                assert FORMAT.detect(Content.of(path.read_bytes())) == flavour
                found = read(path.read_bytes())
                assert (found.cells == numbers, found.notes) == (True, [])
                compared, n_files = compared + len(numbers), n_files + 1
    assert (n_files, compared) == (44, 2_315_940)


def test_unblocked_exports_are_byte_for_byte(archive, real_data, tmp_path):
    for name in SOURCES:
        data, report = exported(archive, tmp_path, sources=[name])
        assert data == (real_data / "cedar-flavours" / f"{name[:10]}.unb").read_bytes()
        assert (other_notes(report), report.unfit) == ([], 0)


@pytest.mark.parametrize("flavour", ["cbf", "blocked", "madrigal", "character"])
def test_the_other_flavours_are_what_madrigals_library_writes(sqlite_archive, real_data, tmp_path, flavour):
    compared = 0
    for name in SOURCES:
        data, _ = exported(sqlite_archive, tmp_path, flavour, sources=[name])
        path = real_data / "cedar-flavours" / f"{name[:10]}.{SUFFIXES[flavour]}"
        if path.exists():
            litter = 2 * (flavour == "madrigal")  # that library leaves an old checksum in the last word
            assert (len(data), data[: len(data) - litter]) == (
                path.stat().st_size,
                path.read_bytes()[: len(data) - litter],
            )
            compared += 1
        else:
            assert read(data).cells == read(path.with_suffix(".unb").read_bytes()).cells
    assert compared == 9 - (flavour == "cbf")


def test_an_update_changes_one_word(archive, real_data, tmp_path):
    before = records_of((real_data / "cedar-flavours" / "mlh090323g.unb").read_bytes())
    file_id = scalar(archive, "SELECT id FROM files WHERE name = 'mlh090323g.001'")
    change = "UPDATE record_values SET value = value + :step WHERE record_id = :id AND row_no = 20 AND code = 550"
    execute(archive, change, step=7, id=file_id * 10**8 + 5)
    after = records_of(exported(archive, tmp_path, sources=["mlh090323g.001"])[0])
    execute(archive, change, step=-7, id=file_id * 10**8 + 5)
    before[5][16 + 2 * 20 + 39 * 21 + 8] += 7
    assert after == before


def test_the_choice_of_table_is_recorded(archive):
    tables = dict(rows(archive, "SELECT name, code_table FROM files"))
    assert tables == dict.fromkeys(SOURCES, "ncar") | {"mlh090323g.001": "madrigal2"}


def test_keywords_can_be_queried(archive):
    sql = (
        "SELECT c.text, c.value FROM header_cards c JOIN headers h ON h.id = c.header_id "
        "WHERE h.kinst = :kinst AND c.keyword = :keyword"
    )
    assert rows(archive, sql, kinst=31, keyword="CPI") == [("CPI      L. Goncharenko", None)]
    assert rows(archive, sql, kinst=31, keyword="ALT2") == [("ALT2         805 km. Highest altitude measured", 805)]
    assert [value for _, value in rows(archive, sql, kinst=5430, keyword="IBHMT")] == [517]
    assert [value for _, value in rows(archive, sql, kinst=5430, keyword="KODM(10)")] == [-810]


def test_experiments_come_from_catalogues_or_else_from_the_data(archive):
    counts = "SELECT kinst, count(*) FROM experiments GROUP BY kinst"
    assert dict(rows(archive, counts)) == {10: 1, 31: 2, 32: 1, 50: 1, 1240: 1, 1390: 1, 5340: 72 + 16, 5430: 1}
    ((name, start, end),) = rows(archive, "SELECT name, start_time, end_time FROM experiments WHERE kinst = 10")
    assert name.endswith("1984-06-26: WORLD DAY THERMOSPHERIC DYNAMICS EXPERIMENT")
    assert (str(start), str(end)) == ("1984-06-26 23:26:00", "1984-06-29 01:56:00")
    nights = (
        "SELECT count(*) FROM records r JOIN experiments e ON e.id = r.experiment_id "
        "WHERE r.kinst = 5340 AND r.start_time >= e.start_time AND r.start_time <= e.end_time"
    )
    assert scalar(archive, nights) == scalar(archive, "SELECT count(*) FROM records WHERE kinst = 5340")
    assert scalar(archive, "SELECT count(*) FROM headers WHERE experiment_id IS NULL") == 0


def test_a_part_gets_a_catalogue_and_header_that_are_true_of_it(archive, real_data, tmp_path):
    period = {"start": datetime(1984, 6, 27, 3), "end": datetime(1984, 6, 27, 5)}
    data, report = exported(archive, tmp_path, instruments=["jro"], parameters=["120", "520", "hmax"], **period)
    catalogue, header, *written = records_of(data)
    source = records_of((real_data / "cedar-flavours" / "jro840626a.unb").read_bytes())[2:]
    source = [record for record in source if record[5] == 627 and 300 <= record[6] < 500]
    assert report.n_records == len(written) == len(source) > 10
    for new, old in zip(written, source, strict=True):
        one, two = arrays_of(old)
        assert (new[1:12], arrays_of(new)) == (old[1:12], ({540: one[540]}, {c: two[c] for c in (120, 520, -520)}))
    span = [*source[0][4:8], *source[-1][8:12]]
    assert catalogue[1:40] == [2001, 10, 110, *span, *[0] * 28]
    assert header[1:40] == [3002, 10, 1101, *span, 16, 1, 3, *[0] * 25]
    assert "CPI      W. E. SWARTZ, D. T. FARLEY, J. E. PINGREE" in cards_of(catalogue)
    assert [int(card[8:16]) for card in cards_of(catalogue) if card[:2] in ("IB", "IE")] == span
    assert [int(card[16:24]) for card in cards_of(header) if card[:2] in ("IB", "IE")] == span
    described = [(card[:8], int(card[16:24]), float(card[64:72])) for card in cards_of(header) if card[:3] == "KOD"]
    assert described == [("KODS(1) ", 540, 1), ("KODM(1) ", 120, 1), ("KODM(2) ", 520, 1e-3), ("KODM(3) ", -520, 1e-3)]


@pytest.mark.parametrize("selection", [{}, {"start": datetime(1900, 1, 1)}], ids=["whole files", "a selection"])
def test_all_nine_in_one_export_keep_their_values(sqlite_archive, expected, tmp_path, selection):
    data, report = exported(sqlite_archive, tmp_path, "cbf", **selection)
    found = read(data)
    assert other_notes(report) == found.notes == []
    written = Counter((row, code, value) for (_, row, code), value in found.cells.items())
    assert written == Counter(
        (row, code, value) for cells in expected.values() for (_, row, code), value in cells.items()
    )
