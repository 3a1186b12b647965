"""Madrigal HDF5 in, on files packed for each case. The real files are in test_real_files.py."""

import gzip
import warnings

import h5py
import numpy as np
import pytest

from ionodb.config.settings import Settings
from ionodb.config.settings.limits import Limits
from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError
from ionodb.parsers.madrigal import table
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.formats.madrigal.reader import FORMAT
from ionodb.pipelines.formats.madrigal.samples import write_samples
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.madrigal_files import NO_INTEGER, NOON, listing, write_file, write_profiles

VALUES = "SELECT record_no, row_no, code, value, error, quality FROM measurements ORDER BY 1, 2, 3"


def rejection(database, path, **options):
    (outcome,) = try_load(database, path, **options).rejected
    assert scalar(database, "SELECT count(*) FROM records") == 0
    return outcome.message


def test_values_errors_and_marks(db, tmp_path):
    load(db, write_profiles(tmp_path / "a.hdf5"))
    assert rows(db, VALUES) == [
        (0, -1, 140, 77.5, None, "ok"),
        (0, 0, 120, 100, None, "ok"),
        (0, 0, 550, 500, None, "assumed"),
        (0, 1, 120, 200, None, "ok"),
        (0, 1, 550, 900, 45, "ok"),
        (0, 2, 120, 300, None, "ok"),
        (1, -1, 140, 90, None, "ok"),
        (1, 0, 120, 100, None, "ok"),
        (1, 0, 550, 510, 25.5, "ok"),
        (1, 1, 120, 300, None, "ok"),
        (1, 1, 550, 1300, None, "bad"),
    ]
    found = rows(db, "SELECT kinst, kindat, n_rows, start_time, end_time FROM records ORDER BY id")
    assert [tuple(map(str, row)) for row in found] == [
        ("72", "6400", "3", "2021-03-10 12:00:00", "2021-03-10 12:01:00"),
        ("72", "6400", "2", "2021-03-10 12:01:00", "2021-03-10 12:02:00"),
    ]
    assert rows(db, "SELECT format, code_table FROM files") == [("madrigal-hdf5", "madrigal3")]


def test_integers_and_strings(db, tmp_path):
    columns = {
        "sat_id": np.array([15, NO_INTEGER, -1]),
        "counter": np.array([2**53 + 1, 7, -(2**62) - 1]),
        "gps_site": np.array([b"trom", b"", "Tromsø".encode("latin-1")]),
        "remark": np.array(["a", "ø", ""], h5py.string_dtype()),
        "te": np.array([1.1, np.nan, 3], ">f4"),
    }
    load(db, write_file(tmp_path / "a.hdf5", range(3), columns))
    assert sorted(rows(db, "SELECT mnemonic, record_no, value, text FROM measurements")) == [
        ("counter", 0, None, "9007199254740993"),
        ("counter", 1, 7, None),
        ("counter", 2, None, "-4611686018427387905"),
        ("gps_site", 0, None, "trom"),
        ("gps_site", 2, None, "Tromsø"),
        ("remark", 0, None, "a"),
        ("remark", 1, None, "ø"),
        ("sat_id", 0, 15, None),
        ("sat_id", 2, -1, None),
        ("te", 0, float(np.float32(1.1)), None),
        ("te", 2, 3, None),
    ]


def test_an_unknown_mnemonic_keeps_its_own_words_in_any_order_of_loading(new_database, tmp_path):
    paths = [
        write_file(
            tmp_path / f"{unit}.hdf5",
            [0],
            {"glow": 4.0, "dglow": 0.5},
            described={"glow": (description, 0, unit), "dglow": (f"Error in {description}", 1, unit)},
        )
        for description, unit in (("Red line", "R"), ("Lamp current", "mA"))
    ]
    query = """SELECT m.code, p.description, m.unit, m.mnemonic, m.value, m.error FROM measurements m
        JOIN parameters p ON p.code = m.code AND p.code_table = m.code_table ORDER BY 2"""
    found = []
    for order in (paths, paths[::-1]):
        database = new_database()
        for path in order:
            load(database, path)
        found.append(rows(database, query))
    assert found[0] == found[1]
    assert [row[1:] for row in found[0]] == [("Lamp current", "mA", "glow", 4, 0.5), ("Red line", "R", "glow", 4, 0.5)]
    assert len({row[0] for row in found[0] if row[0] >= 100_000}) == 2


def test_a_known_mnemonic_in_another_unit_does_not_get_the_code(sqlite_db, tmp_path):
    described = {"ne": ("Density", 0, "cm-3"), "vo": ("", 0, "m s^-1"), "dvo": ("", 1, "%"), "pl": ("", 0, "sec")}
    columns = {"ne": 1e5, "vo": 3.0, "dvo": 10.0, "pl": 1e-3, "gdalt": 300.0}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0], columns, described=described))
    found = {row[0]: row[1:] for row in rows(sqlite_db, "SELECT mnemonic, code, unit, error FROM measurements")}
    assert (found["vo"][0], found["vo"][2], found["pl"][0]) == (580, None, 402)
    assert (found["ne"][0] >= 100_000, found["ne"][1], found["dvo"][1]) == (True, "cm-3", "%")
    assert "'ne' is in cm-3 here" in scalar(sqlite_db, "SELECT message FROM files")
    assert scalar(sqlite_db, "SELECT count(ne) FROM plasma") == 0


def test_an_error_that_cannot_be_paired_still_has_marks(sqlite_db, tmp_path):
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0, 1], {"spread": [3.0, -2]}, described={"spread": ("", 1, "K")}))
    assert rows(sqlite_db, "SELECT value, quality FROM measurements ORDER BY record_no") == [(3, "ok"), (None, "bad")]


def test_only_error_columns_have_marks(sqlite_db, tmp_path):
    columns = {"dst": -2.0, "tau": 1.0, "dtau": -1.0, "dwn": -1.0}
    load(
        sqlite_db, write_file(tmp_path / "a.hdf5", [0], columns, described={"dtau": ("", 0, "s"), "dwn": ("", 1, "K")})
    )
    found = sorted(rows(sqlite_db, "SELECT mnemonic, value, quality FROM measurements"))
    assert found == [("dst", -2, "ok"), ("dtau", -1, "ok"), ("tau", 1, "ok"), ("wn", None, "assumed")]


@pytest.mark.parametrize("slice_bytes", [1, 300, 1000])
def test_the_size_of_the_slices_changes_nothing(new_database, tmp_path, monkeypatch, slice_bytes):
    recno = np.repeat(np.arange(8), [1, 5, 1, 1, 17, 2, 3, 3])
    changing = np.where(np.arange(33) == 32, 1.0, 0.0)
    columns = {"kinst": 31 + recno % 2, "range": np.arange(33.0), "glon": changing, "elm": recno * 1.0}
    path = write_file(tmp_path / "a.hdf5", recno, columns, independent=["range"], chunks=(2,))
    whole, sliced = new_database(), new_database()
    load(whole, path)
    monkeypatch.setattr(table, "_SLICE_BYTES", slice_bytes)
    load(sliced, path)
    assert rows(sliced, VALUES) == rows(whole, VALUES)
    assert rows(sliced, "SELECT code, count(*) FROM measurements GROUP BY 1") == [(120, 33), (140, 8), (170, 33)]
    assert "read as 2-D: glon" in scalar(sliced, "SELECT message FROM files")


def test_records_that_share_a_number_stay_apart(sqlite_db, tmp_path):
    columns = {"recno": 0, "range": [1.0, 2.0, 1.0]}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0, 0, 1], columns, independent=["range"]))
    assert rows(sqlite_db, "SELECT record_no, n_rows FROM records") == [(0, 2), (1, 1)]


def test_notes_and_experiment_parameters(db, tmp_path):
    notes = [
        "Catalog information from record 0:",
        "",
        "KINSTE        30 Millstone",
        "MODEXP       230",
        "CPI     Häggström",
    ]
    notes += [
        "Header information from record 1:",
        "KINST          3      31",
        "KINDAT         4    3408",
        b"C       \xb0C",
    ]
    experiment = [("instrument PI", "Häggström"), ("kind of data file", "Basic")]
    load(db, write_file(tmp_path / "a.hdf5", [0, 1], {"kinst": [31, 32]}, notes=notes, experiment=experiment))
    assert rows(db, "SELECT kind, kinst, kindat FROM headers ORDER BY id") == [
        ("catalogue", 30, 230),
        ("header", 31, 3408),
    ]
    cards = rows(db, "SELECT keyword, text FROM header_cards ORDER BY header_id, card_no")
    assert [text for _, text in cards] == [*notes[:-1], "C       °C"]
    assert cards[4][0] == "CPI"
    assert scalar(db, "SELECT value FROM header_cards WHERE keyword = 'KINDAT'") == 3408
    assert rows(db, "SELECT name, value FROM madrigal_experiment_parameters ORDER BY position") == experiment
    assert rows(db, "SELECT kinst, name FROM experiments") == [(30, "Millstone Hill IS Radar 2021-03-10: Basic")]


@pytest.mark.parametrize("epoch", [0, 631152000])
def test_the_older_layout_with_nothing_but_its_table(sqlite_db, tmp_path, epoch):
    names = ["YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC", "RECNO", "UT1", "ELM", "GDALT", "TI", "DTI"]
    data = [(2021, 3, 10, 12, 0, 10, 1, NOON + epoch, 90, 100 + n, 700, -1) for n in range(2)]
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["Data"] = np.array(data, [(name, "f8") for name in names])
        root["Experiment Summary"] = listing(["instrument"], [("JULIA",)])
    load(sqlite_db, tmp_path / "a.h5")
    assert rows(sqlite_db, "SELECT kinst, kindat, start_time, end_time, n_rows FROM records") == [
        (840, 0, "2021-03-10 12:00:00", "2021-03-10 12:00:20", 2)
    ]
    found = rows(sqlite_db, "SELECT row_no, code, quality FROM measurements WHERE code < 1000 ORDER BY 2, 1")
    assert found == [(0, 110, "ok"), (1, 110, "ok"), (-1, 140, "ok"), (-1, 550, "assumed")]
    assert "gives its KINDAT" in scalar(sqlite_db, "SELECT message FROM files")


def test_a_compressed_file_under_any_name_and_an_empty_table(sqlite_db, tmp_path):
    (tmp_path / "b.001.gz").write_bytes(gzip.compress(write_profiles(tmp_path / "a.hdf5").read_bytes()))
    load(sqlite_db, tmp_path / "b.001.gz", write_file(tmp_path / "c.hdf5", [], {"ti": 1.0}))
    assert sorted(rows(sqlite_db, "SELECT n_records, coalesce(message, '') FROM files")) == [
        (0, "the table has no rows"),
        (2, ""),
    ]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"ut1_unix": [NOON] * 3 + [np.nan] * 2}, "row 3 (record 1): expected a valid time, found ut1_unix nan"),
        ({"ut2_unix": 1e300}, "row 0 (record 0): expected a valid time"),
        ({"kinst": 72.5}, "expected a whole number for kinst, found kinst 72.5"),
        ({"kindat": NO_INTEGER}, "expected a whole number for kindat"),
        ({"ut1_unix": None, "day": 32}, "expected a valid time, found year 2021, month 3, day 32"),
        ({"ut1_unix": None, "year": None}, "found no time"),
        ({"recno": b"one"}, "column 'recno': expected numbers, found strings"),
        ({"acf": 1j}, "column 'acf': expected one number or string a row"),
        ({"TI": 1.0}, "column 'TI': expected a name of its own"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(sqlite_db, tmp_path, changes, expected):
    assert expected in rejection(sqlite_db, write_profiles(tmp_path / "a.hdf5", **changes))


def test_a_cut_file_is_refused(sqlite_db, tmp_path):
    data = write_profiles(tmp_path / "a.hdf5").read_bytes()
    (tmp_path / "a.hdf5").write_bytes(data[:5000])
    assert f"byte 5000: expected an HDF5 file of {len(data)} bytes" in rejection(sqlite_db, tmp_path / "a.hdf5")


def test_salvage_keeps_the_whole_records_before_a_damaged_chunk(sqlite_db, tmp_path):
    columns = {"range": np.arange(60.0)}
    storage = {"chunks": (10,), "compression": "gzip"}
    path = write_file(tmp_path / "a.hdf5", np.arange(60) // 3, columns, independent=["range"], **storage)
    with h5py.File(path) as root:
        place = root["Data/Table Layout"].id.get_chunk_info(4).byte_offset
    with path.open("r+b") as stream:
        stream.seek(place + 20)
        stream.write(bytes(20))
    assert "row 40: expected sound HDF5" in rejection(sqlite_db, path)
    load(sqlite_db, path, salvage=True)
    assert rows(sqlite_db, "SELECT count(*), max(value) FROM measurements") == [(39, 38)]


def test_rows_that_were_never_written_are_not_read_as_zeros(sqlite_db, tmp_path):
    path = write_file(tmp_path / "a.hdf5", range(4), {"ti": 900.0}, chunks=(2,), maxshape=(None,))
    with h5py.File(path, "r+") as root:
        root["Data/Table Layout"].resize((10**12,))
    assert "row 4: expected 1,000,000,000,000 rows" in rejection(sqlite_db, path)


def test_a_record_larger_than_the_limit_is_refused(sqlite_db, tmp_path):
    path = write_file(tmp_path / "a.hdf5", [0] * 500, {"range": np.arange(500.0)}, independent=["range"])
    settings = Settings(limits=Limits(array_bytes=20_000))
    assert "the record at row 0: expected an array of at most" in rejection(sqlite_db, path, settings=settings)


def test_no_other_file_is_read(new_database, tmp_path):
    other = write_profiles(tmp_path / "other.hdf5")
    linked = write_profiles(tmp_path / "linked.hdf5")
    with h5py.File(linked, "r+") as root:
        del root["Data/Table Layout"]
        root["Data/Table Layout"] = h5py.ExternalLink(str(other), "Data/Table Layout")
    assert "expected a table with named columns" in rejection(new_database(), linked)
    external = write_file(tmp_path / "e.hdf5", [0], {"ti": 1.0}, external=[(str(tmp_path / "rows"), 0, 10_000)])
    assert "a reference to other files" in rejection(new_database(), external)


def test_other_hdf5_files_are_not_claimed(real_data):
    paths = sorted((real_data / "eiscat-hdf5").iterdir())
    assert [FORMAT.detect(Content.of(path.read_bytes())) for path in paths] == [None] * 3


def test_the_samples_are_the_same_each_time_and_pass_over_tromso(sqlite_db, tmp_path_factory):
    first, second = (write_samples(tmp_path_factory.mktemp("samples")) for _ in range(2))
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    load(sqlite_db, *first)
    noon = "SELECT latitude, longitude FROM plasma WHERE kinst = 8100 AND time = '1989-03-13 12:00:00'"
    assert rows(sqlite_db, noon) == [(69.58, pytest.approx(19.23))]


def test_damage_anywhere_is_a_format_error(tmp_path):
    data = write_profiles(tmp_path / "a.hdf5").read_bytes()
    random, refused = np.random.default_rng(5), 0
    used = np.flatnonzero(np.frombuffer(data, np.uint8))
    for _ in range(300):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.choice(used, 3)] = random.integers(0, 256, 3)
        with warnings.catch_warnings(action="error"):
            try:
                list(FORMAT.normalise(Content.of(damaged.tobytes()), FORMAT.name, ReadOptions()))
            except FormatError:
                refused += 1
    assert 30 < refused < 300
