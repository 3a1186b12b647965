"""`--for-madrigal`, and the note without it. Madrigal is judged by its own code tables and its C library's values."""

import csv
import gzip
import json
from datetime import datetime

import numpy as np
import pytest

import ionodb
from ionodb.config.errors import IonodbError, UsageError
from ionodb.config.settings import Settings
from ionodb.config.settings.serve import StandingExport
from ionodb.pipelines.export.run import export
from ionodb.pipelines.export.standing import refresh
from ionodb.pipelines.formats.ssies.samples import write_samples
from ionodb.pipelines.selection import selected
from ionodb.pipelines.selection.terms import Selection
from tests.support.cedar_files import MISSING, Data, Text, arrays_of, at, cards_of, dataset, kod, records_of
from tests.support.helpers import address, invoke, load
from tests.support.madrigal_files import NOON, PROLOGUE, read_listing, read_table, write_file, write_profiles

FLAG = "--for-madrigal"


@pytest.fixture(scope="module")
def reference(real_data):
    path = real_data.parent / "reference/parameter-codes.tsv"
    if not path.exists():
        pytest.skip(f"the reference lists are not beside {real_data}")
    with path.open() as stream:
        return {int(row["code"]): row for row in csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE)}


def written(database, out, for_madrigal=True, **conditions):
    return export(database, out, Selection(**conditions), for_madrigal=for_madrigal, overwrite=True)


def warning(database, out, **conditions):
    """The one line that names the flag, or nothing."""
    lines = [note for note in written(database, out, False, **conditions).notes if FLAG in note]
    assert len(lines) <= 1
    return "".join(lines)


def data_records(path):
    return [record for record in records_of(path.read_bytes()) if record[1] == 1002]


def assert_madrigal_loads(path, reference):
    known = {row["madrigal3_mnemonic"] for row in reference.values()} - {""}
    table = read_table(path)
    assert list(table.dtype.names[:11]) == PROLOGUE
    assert [name for name in table.dtype.names[11:] if name not in known and name.removeprefix("d") not in known] == []
    assert table["recno"][0] == 0
    assert set(np.diff(table["recno"])) <= {0, 1}
    assert (np.diff(table["ut1_unix"]) >= 0).all()
    dimensions = dict(zip(table.dtype.names, read_listing(path, "Metadata/_record_layout")[0], strict=True))
    independent = [name for name, _ in read_listing(path, "Metadata/Independent Spatial Parameters")]
    assert independent == [name for name, dimension in dimensions.items() if dimension == 3]
    assert independent or 2 not in dimensions.values()


@pytest.mark.parametrize(
    ("name", "fault", "left_out"),
    [
        ("cedar/mfp920504a.cbf", "does not know (year_10, row)", "year"),
        ("cedar/mlh060622a.000", "does not know (mhdqc1)", "mhdqc1"),
        ("cedar/adf870831a.cbf", "time runs backwards", None),
        ("madrigal/jul20100519_esf.hdf5", "recno does not run from 0", None),
    ],
)
def test_real_files_that_madrigal_refused(sqlite_db, real_data, reference, tmp_path, name, fault, left_out):
    load(sqlite_db, real_data / name)
    plain, report = written(sqlite_db, tmp_path / "a.hdf5", False), written(sqlite_db, tmp_path / "b.hdf5")
    (line,) = [note for note in plain.notes if FLAG in note]
    assert fault in line
    assert report.n_records == plain.n_records
    assert [note.rpartition(": ")[2] for note in report.notes if "left out" in note] == [left_out] * bool(left_out)
    for path in report.paths:
        assert_madrigal_loads(path, reference)


def test_a_sound_export_has_no_such_note(sqlite_db, real_data, tmp_path):
    load(sqlite_db, real_data / "cedar/mlh090323g.001")
    assert [warning(sqlite_db, tmp_path / name) for name in ("a.hdf5", "a.cbf")] == ["", ""]


def test_madrigals_table_alone_gives_the_values_of_its_library(sqlite_db, real_data, reference, tmp_path):
    load(sqlite_db, real_data / "cedar/mlh060622a.000")
    out = tmp_path / "a.unb"
    assert "misread mhdqc1 461, co 710" in warning(sqlite_db, out)
    assert "co 710 as co 709" in written(sqlite_db, out).notes[-1]
    found = {}
    for one, two in map(arrays_of, data_records(out)):
        for words in ({code: [word] for code, word in one.items()}, two):
            for code in (code for code in words if not reference[abs(code)]["madrigal2_is_increment"]):
                value = np.where(np.equal(words[code], MISSING), np.nan, words[code])
                value = value * float(reference[abs(code)]["madrigal2_scale"])
                if (after := code + np.sign(code)) in words and reference[abs(after)]["madrigal2_is_increment"]:
                    value += np.multiply(words[after], float(reference[abs(after)]["madrigal2_scale"]))
                found.setdefault(code, []).extend(value[~np.isnan(value)])
    expected = {}
    with gzip.open(real_data / "cedar-expected/mlh060622a.tsv.gz", "rt") as stream:
        for line in csv.DictReader(stream, delimiter="\t"):
            code = {710: 709, -710: -709}.get(int(line["code"]), int(line["code"]))
            if line["value"] != "missing" and code != 461 and not reference[abs(code)]["madrigal2_is_increment"]:
                expected.setdefault(code, []).append(float(line["value"]))
    assert {code for code in found if found[code]} == set(expected)
    for code, values in expected.items():
        np.testing.assert_allclose(np.sort(found[code]), np.sort(values), rtol=1e-9, atol=1e-9, err_msg=str(code))
    assert sum(map(len, expected.values())) > 100_000


def test_a_code_gives_way_to_its_equivalent_or_is_left_out(sqlite_db, tmp_path):
    cards = ["CTABLE   spec", kod(31000, "Our own", "1.E-02", "V")]
    two = {110: [300], 552: [12346], -552: [4], 1411: [-1234], -1411: [-32766], 31000: [5]}
    (source := tmp_path / "a.unb").write_bytes(dataset([Text(cards), Data({461: 1}, two), Data({31000: 7})]))
    load(sqlite_db, source)
    report = written(sqlite_db, out := tmp_path / "out.unb")
    # 1234.6 K with an error of 0.4 K, and an assumed wind of -123.4 m/s.
    assert list(map(arrays_of, data_records(out))) == [
        ({}, {110: [300], 550: [1235], -550: [1], 1410: [-123], 1411: [-4000], -1410: [-32766], -1411: [MISSING]})
    ]
    assert report.notes[1:3] == [
        "left out, since Madrigal would refuse or misread them: mhdqc1, code31000",
        "records left out, since they hold nothing else: 1",
    ]
    assert any(card.startswith("CTABLE   madrigal2") for card in cards_of(records_of(out.read_bytes())[1]))
    for name in ("none.unb", "none.hdf5"):
        with pytest.raises(IonodbError, match=r"reads none of the selected parameters \(code31000\)"):
            written(sqlite_db, tmp_path / name, parameters=["31000"])
        assert not (tmp_path / name).exists()


def test_ssies_loses_its_local_codes_and_in_16_bits_its_horizontal_drift(sqlite_db, reference, tmp_path):
    load(sqlite_db, *write_samples(tmp_path))
    out = tmp_path / "out.unb"
    assert "misread" in warning(sqlite_db, out)
    report = written(sqlite_db, out)
    codes = {code for record in data_records(out) for array in arrays_of(record) for code in array}
    assert 790 in codes
    assert all(float(reference[code]["madrigal2_scale"]) > 0 for code in codes)
    assert any("left out" in note and "hor_ion_v" in note for note in report.notes)
    paths = written(sqlite_db, tmp_path / "out.hdf5").paths
    for path in paths:
        assert_madrigal_loads(path, reference)
    assert any("hor_ion_v" in read_table(path).dtype.names for path in paths)


def test_a_bad_value_does_not_outlive_its_flag(sqlite_db, tmp_path):
    columns = {"kinst": 8100, "ti": [1000.0, 2000.0, 3000.0], "rpa_flag_ut": [1.0, 3.0, 2.0]}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0, 1, 2], columns))
    report = written(sqlite_db, out := tmp_path / "out.unb")
    assert [arrays_of(record)[0] for record in data_records(out)] == [{550: 1000}, {550: MISSING}, {550: 3000}]
    assert "written as missing, since the flag that calls them bad is left out: ti (1)" in report.notes
    assert read_table(written(sqlite_db, tmp_path / "out.hdf5").paths[0])["ti"].tolist() == columns["ti"]


def test_a_column_in_another_unit_is_converted(sqlite_db, tmp_path):
    described = {"ne": ("Density", 0, "cm-3"), "dne": ("Error in density", 1, "cm-3")}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0], {"ne": 2e5, "dne": 1e3}, described=described))
    out = tmp_path / "out.hdf5"
    assert "misread ne." in warning(sqlite_db, out)
    written(sqlite_db, out)
    assert read_table(out)[["ne", "dne"]].tolist() == [(2e11, 1e9)]
    assert read_listing(out, "Metadata/Data Parameters")[11][3] == "m-3"


@pytest.mark.every_engine
@pytest.mark.parametrize("page_records", [1, 50_000])
def test_records_of_several_files_and_formats_are_merged_by_time(db, tmp_path, monkeypatch, page_records):
    monkeypatch.setattr(selected, "_PAGE_RECORDS", page_records)
    noon = NOON - (datetime(2021, 3, 10) - datetime(1990, 1, 2)).days * 86400
    for name, hours in (("a.unb", (15, 11, 13)), ("b.unb", (20, 19)), ("c.unb", (10, 16))):
        (tmp_path / name).write_bytes(dataset([Data({550: hour}, times=at(hour)) for hour in hours]))
    starts = noon + 3600.0 * np.array([2, 0])
    columns = {"ut1_unix": starts, "ut2_unix": starts + 60, "ti": [14.0, 12.0], "kindat": 6000}
    write_file(tmp_path / "d.hdf5", [0, 1], columns | dict.fromkeys(PROLOGUE[:6]))
    load(db, *(tmp_path / name for name in ("a.unb", "b.unb", "c.unb", "d.hdf5")))
    hours = [10, 11, 12, 13, 14, 15, 16, 19, 20]
    for name in ("out.unb", "out.hdf5"):
        assert "time runs backwards" in warning(db, tmp_path / name)
        assert written(db, tmp_path / name).notes == []
    assert [arrays_of(record)[0][550] for record in data_records(tmp_path / "out.unb")] == hours
    assert read_table(tmp_path / "out.hdf5")[["recno", "ti"]].tolist() == list(enumerate(hours))


def test_the_command_python_and_standing_exports_take_it(sqlite_db, tmp_path):
    load(sqlite_db, write_profiles(tmp_path / "a.hdf5", ours=1.0))
    done = invoke("export", tmp_path / "b.hdf5", FLAG, "--json", db=sqlite_db)
    assert json.loads(done.stdout)["notes"] == ["left out, since Madrigal would refuse or misread them: ours"]
    with pytest.warns(ionodb.NoteWarning, match="left out"):
        ionodb.open(address(sqlite_db)).export(tmp_path / "c.hdf5", for_madrigal=True)
    assert "left out" in refresh(sqlite_db, StandingExport(tmp_path / "d.hdf5", for_madrigal=True), Settings()).message
    for name in "bcd":
        assert read_table(tmp_path / f"{name}.hdf5").dtype.names[11:] == ("elm", "range", "ti", "dti")
    with pytest.raises(UsageError, match="Madrigal does not read csv"):
        written(sqlite_db, tmp_path / "e.csv")
