import bz2
import io
import tarfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.io import loadmat

import ionodb
from ionodb.config.errors import IonodbError
from ionodb.config.settings import Settings
from ionodb.config.settings.eiscat import EiscatSettings
from tests.support.eiscat_files import (
    exported,
    mat4,
    mat5,
    old_block,
    parameter_block,
    spec_dump,
    spec_result,
    write_mat73,
)
from tests.support.helpers import address, load, rows, scalar, try_load
from tests.support.plain_files import write

DATA, RAW = [3 + 4j, 1 - 2j, 6], [1 - 1j, -32768]
REAL = "eiscat-dumps/esr32m_2016-10-06_taro"


def uhf_dump(entries=(), **changes):
    return spec_dump(parameter_block(4, {67: 5, **dict(entries)}), **changes)


def samples(database, read="dump_data", file_id=1):
    return getattr(ionodb.open(address(database)), read)(file_id)


def test_all_real_dumps_agree_with_scipy(sqlite_db, real_data):
    load(sqlite_db, real_data / REAL)
    names = "file_id, start_time, end_time, antenna, experiment_name, azimuth, elevation, power_w, peak_power_kw"
    found = rows(sqlite_db, f"SELECT {names}, raw_mean_power, data_mean_power FROM eiscat_dumps ORDER BY end_time")
    blocks = rows(sqlite_db, "SELECT value FROM eiscat_parameter_blocks ORDER BY record_id, entry")
    assert (len(found), len(blocks)) == (60, 60 * 78)
    for row, path, stored in zip(
        found, sorted((real_data / REAL).iterdir()), np.reshape(blocks, (60, 78)), strict=True
    ):
        source = loadmat(io.BytesIO(bz2.decompress(path.read_bytes())))
        block = source["d_parbl"][0]
        end = datetime(1970, 1, 1) + timedelta(seconds=block[10])
        times = (str(end - timedelta(seconds=6.4)), str(end))
        assert row[1:9] == (*times, "32m", "kst0 taro_any_1.00_CP", block[9], block[8], block[7], block[64])
        assert row[9:] == pytest.approx([np.mean(np.abs(source[n].astype(complex)) ** 2) for n in ("d_raw", "d_data")])
        assert stored.tolist() == block.tolist()
    np.testing.assert_array_equal(samples(sqlite_db, "dump_data", row[0]), source["d_data"].ravel(), strict=True)
    np.testing.assert_array_equal(samples(sqlite_db, "dump_raw", row[0]), source["d_raw"].ravel())
    names = "pulse_code, data_shape, data_type, raw_type, klystron_1a_percent, rc1_start_time, rc3_start_time"
    assert rows(sqlite_db, f"SELECT DISTINCT {names} FROM eiscat_dumps") == [
        ("taro", "31652x1", "complex float32", "complex int16", None, "2016-10-06 11:27:10.400000", None)
    ]
    assert rows(sqlite_db, "SELECT kinst, name FROM experiments") == [(95, "2016-10-06_taro_any_1.00_CP@32m")]
    assert scalar(sqlite_db, "SELECT count(message) FROM files") == 0


def test_dumps_that_a_user_saved_again(sqlite_db, real_data):
    (outcome,) = try_load(sqlite_db, real_data / "eiscat-dumps/resaved_v5").rejected
    assert outcome.path.endswith("d_raw210616095238_60.mat")
    assert "no valid time" in outcome.message
    assert rows(sqlite_db, "SELECT antenna, end_time, raw_length, data_length FROM eiscat_dumps") == [
        ("42m", "2018-06-14 00:00:06.000900", 256000, None)
    ]
    with pytest.raises(IonodbError, match="has no d_data"):
        samples(sqlite_db)


def test_each_kind_of_damage_is_named(sqlite_db, real_data, tmp_path):
    packed = (real_data / REAL / "24147118.mat.bz2").read_bytes()
    whole = bz2.decompress(packed)
    after_block, before_info = 20 + 8 + 78 * 8, len(whole) - (20 + 10 + 21 * 8)
    cases = {
        "a.mat.bz2": ((real_data / "not-data/22672458.mat.bz2").read_bytes(), "Git LFS pointer"),
        "b.mat": (b"", "an empty file"),
        "c.mat.bz2": (packed[:100_000], "bzip2 stream, after 0 bytes of content: expected more data"),
        "d.mat": (
            whole[:after_block],
            "expected a dump's d_data or d_raw, found its end after d_parbl: the MAT file is cut",
        ),
        "e.mat": (
            whole[:before_info],
            "expected the variable d_ExpInfo, found its end after d_raw: the MAT file is cut",
        ),
        "f.mat": (whole[:100_000], "byte 652, variable d_data: expected 253,216 bytes, found only 99,321"),
        "g.mat": (mat5({"x": 1.0}), "found a MAT file with the variables x"),
        "h.mat": (mat4(uhf_dump(d_data=np.ones(3))), "variable d_data: expected real and imaginary parts in turn"),
        "i.mat": (mat4(uhf_dump(d_parbl=np.ones((9, 9)))), "variable d_parbl: expected a vector"),
        "j.mat": (mat4(uhf_dump({7: -5})), "entry 7: expected an integration time"),
    }
    for name, (data, _) in cases.items():
        write(tmp_path / name, data)
    rejected = sorted(try_load(sqlite_db, tmp_path).rejected, key=lambda outcome: outcome.path)
    for outcome, (_, message) in zip(rejected, cases.values(), strict=True):
        assert message in outcome.message
    load(sqlite_db, tmp_path / "e.mat", salvage=True)
    assert rows(sqlite_db, "SELECT experiment_name, power_w FROM eiscat_dumps") == [(None, 630000)]


def test_the_specs_form_in_every_container(db, tmp_path):
    variables = uhf_dump(d_parbl=parameter_block(4, {67: 5}).astype("f4"))
    for name, data in {"a": mat4(variables), "b": mat4(variables, ">"), "c": mat5(variables, ">", True)}.items():
        write(tmp_path / name, data)
    load(db, write_mat73(tmp_path / "d", variables).parent)
    names = "antenna, experiment_name, power_w, uhf_rf_on, uhf_hv_on, data_shape, raw_type, data_mean_power, end_time"
    assert [(*row[:-1], str(row[-1])) for row in rows(db, f"SELECT {names} FROM eiscat_dumps")] == 4 * [
        ("uhf", "kst0 beata_cp1_2.0u_CP", 1008, True, False, "3x1", "complex int16", 22, "2016-10-06 11:31:58.500000")
    ]
    assert [samples(db, "dump_raw", file_id).tolist() for file_id in (1, 2, 3, 4)] == [RAW] * 4


def test_the_older_form_with_a_status_word_and_interleaved_data(sqlite_db, tmp_path):
    variables = {"d_parbl": old_block(), "d_status": 6.0, "d_data": np.array([3, 4, 500, 0], "i2")}
    load(sqlite_db, write(tmp_path / "06179696.mat", mat4(variables, ">")))
    names = "kinst, old_block, correlator_status, loop_count, data_length, experiment_name, power_w"
    assert rows(sqlite_db, f"SELECT {names} FROM eiscat_dumps") == [(72, True, 6, 500, 2, None, 1.2e6)]
    assert samples(sqlite_db).tolist() == [3 + 4j, 500]
    assert scalar(sqlite_db, "SELECT message FROM files") is None


def test_a_dumps_name_is_checked_too(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "24147000.mat.bz2", bz2.compress(mat4(uhf_dump()))))
    assert "24147000 disagrees" in scalar(sqlite_db, "SELECT message FROM files")


def test_dumps_export_pointing_power_and_frequency(db, tmp_path):
    write(tmp_path / "in/a.mat", mat4(uhf_dump({8: 1.5e6, 9: 77.5, 10: 186.2, 31: 0, 32: 929.9})))
    vhf = parameter_block(3, {6: 59, 8: -1, 9: 30, 10: 60} | dict.fromkeys(range(31, 40), 0))
    load(db, write(tmp_path / "in/b.mat", mat4(spec_dump(vhf))).parent)
    first, second = exported(db, tmp_path)[1]
    assert first.prologue == [72, 6890, 2016, 1006, 1131, 5200, 2016, 1006, 1131, 5850]
    assert (first.scalars, first.codes) == ({130: -17380, 140: 7750, 486: 1500, 490: 9299}, [])
    assert second.scalars == {130: -32767, 140: 3000, 486: -32767, 490: -32767}


def long_dump():
    return mat4(uhf_dump(d_data=np.arange(50) * (1 + 1j), i_var1=np.arange(50.0), i_averaged=4.0))


def test_samples_come_from_the_source_wherever_it_was_last_seen(sqlite_db, tmp_path):
    path = write(tmp_path / "a.mat.bz2", bz2.compress(long_dump()))
    load(sqlite_db, path)
    assert scalar(sqlite_db, "SELECT count(*) FROM eiscat_arrays") == 0
    assert samples(sqlite_db)[49] == 49 + 49j
    with tarfile.open(tmp_path / "moved.tar", "w") as archive:
        archive.add(path, "day/a.mat.bz2")
    path.write_bytes(bz2.compress(mat4(uhf_dump())))
    with pytest.raises(IonodbError, match="hash differs"):
        samples(sqlite_db)
    path.unlink()
    with pytest.raises(IonodbError, match="no such file"):
        samples(sqlite_db)
    load(sqlite_db, tmp_path / "moved.tar")
    assert samples(sqlite_db, "dump_raw").tolist() == RAW
    others = samples(sqlite_db, "variables")
    assert (list(others), others["i_var1"][49, 0]) == (["i_averaged", "i_var1"], 49)


def test_stored_samples_need_no_source(db, tmp_path):
    path = write(tmp_path / "a.mat", mat4(uhf_dump()))
    load(db, path, settings=Settings(eiscat=EiscatSettings(store_arrays=True)))
    path.unlink()
    np.testing.assert_array_equal(samples(db), np.array(DATA, "c8"), strict=True)
    assert samples(db, "dump_raw").tolist() == RAW


def test_asking_the_wrong_file_for_samples(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a.mat", mat5(spec_result())))
    with pytest.raises(IonodbError, match=r"a\.mat is not an EISCAT dump: its format is guisdap"):
        samples(sqlite_db)
    with pytest.raises(IonodbError, match="no loaded file has the id 9"):
        samples(sqlite_db, file_id=9)
