import re
import subprocess
import sys
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import ionodb
from tests.support.helpers import address, invoke

PAGE = (Path(__file__).parents[2] / "docs/reference/python.md").read_text(encoding="utf-8")


def test_the_examples_of_the_python_page(db, day_folder, tmp_path, monkeypatch):
    (tmp_path / "samples").symlink_to(day_folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IONODB_DB", address(db))
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, names)

    assert names["report"].counts()["loaded"] == sum(path.is_file() for path in day_folder.rglob("*")) - 1
    assert names["by_radar"].index.tolist() == [
        (kinst, pd.Timestamp(f"1989-03-13 {time}")) for kinst in (32, 72, 74, 80) for time in ("11:30", "12:00")
    ]
    fits = [v for v in map(loadmat, (day_folder / "eiscat").rglob("*.mat")) if "r_param" in v]
    te = [
        ti * ratio
        for fit in fits
        for height, (_, ti, ratio, *_), errors in zip(fit["r_h"].ravel(), fit["r_param"], fit["r_error"], strict=True)
        if fit["r_time"][0, 3] in (11, 12) and 200 <= height <= 400 and 0 < errors[1] <= 100
    ]
    assert len(te) > 20
    assert sorted(names["gates"].te) == pytest.approx(sorted(te))
    assert (names["at_300_km"].dims, names["dataset"].te.units) == (("time",), "K")
    assert (names["figure"].axes[0].get_ylim(), names["noon"].get_suptitle()) == ((150, 600), "Noon")
    assert names["noon"]._repr_png_().startswith(b"\x89PNG")
    assert names["gates"].start_time.min() == datetime(1989, 3, 13, 11)
    with h5py.File(names["written"].paths[0]) as file:
        assert 350 < file["Data/Table Layout"]["gdalt"].max() <= 400
    (found,) = names["passes"].itertuples()
    assert abs(found.time - datetime(1989, 3, 13, 12)) < timedelta(seconds=30)
    assert (found.distance_km < 150, found.ground_altitude_km >= 400, found.satellite_te > 1000) == (True,) * 3
    assert names["ionogram"].amplitude.shape == (len(names["ionogram"].frequency_mhz), len(names["ionogram"].range_km))
    assert names["telemetry"].counts.shape[1] == 120
    assert set(names["telemetry"].time.astype("datetime64[m]").tolist()) == {datetime(1989, 3, 13, 12)}
    path = names["db"].query("SELECT path FROM files WHERE id = :id", id=names["dump"]).path[0]
    assert np.array_equal(names["db"].dump_data(path), names["correlations"])
    assert names["correlations"].dtype.kind == "c"
    assert "1989-03-13" in names["reason"]


def test_the_page_names_every_method():
    assert [name for name in dir(ionodb.Archive) if name[0] != "_" and f"{name}(" not in PAGE] == []


@pytest.mark.every_engine
def test_types_are_the_same_on_every_engine(day):
    frame = day.query(
        "SELECT min(time) AS first, count(*) AS n, sum(kinst) * 1.5 AS fraction, max(quality) AS text, "
        "max(CASE WHEN kinst = 72 THEN record_id END) AS id, NULL AS blank, NULL AS end_time, 1 AS n "
        "FROM plasma WHERE kinst IN (72, 74) GROUP BY kinst"
    )
    assert list(frame) == ["first", "n", "fraction", "text", "id", "blank", "end_time", "n"]
    assert "".join(kind.kind for kind in frame.dtypes) == "MifOifMi"
    assert frame["first"].tolist() == [datetime(1989, 3, 13, 10, 10)] * 2
    assert day.query("SELECT time, ne FROM plasma WHERE kinst = 0").time.dt.hour.tolist() == []


@pytest.mark.parametrize(
    "time",
    [
        datetime(1989, 3, 13, 10, 10),
        datetime(1989, 3, 13, 11, 10, tzinfo=timezone(timedelta(hours=1))),
        pd.Timestamp("1989-03-13 10:10", tz="UTC"),
        np.datetime64("1989-03-13T10:10", "ns"),
        "1989-03-13T10:10",
        "1989-03-13 10:10",
    ],
)
def test_a_time_in_any_form_equals_the_stored_one(day, time):
    sql = "SELECT DISTINCT time FROM plasma WHERE time = :time AND time > :day AND kinst = :kinst"
    found = day.query(sql, {"time": time}, day=date(1989, 3, 13), kinst=np.int16(72))
    assert found.time.tolist() == [datetime(1989, 3, 13, 10, 10)]


def test_parameters_stay_values_and_queries_stay_read_only(day):
    text = "x'; DROP TABLE plasma; -- 100% :other"
    assert day.query("SELECT CAST(:text AS TEXT) AS t WHERE 'a' LIKE '%'", params={"text": text}).t[0] == text
    with pytest.raises(ionodb.IonodbError):
        day.query("DELETE FROM plasma")
    with pytest.raises(ionodb.UsageError, match=":low"):
        day.query("SELECT :low, :high", high=1)
    with pytest.raises(ionodb.UsageError, match="not a list"):
        day.query("SELECT 1 WHERE 1 IN :codes", codes=[1])


def test_a_mistaken_selection_never_selects_everything(day):
    with pytest.raises(TypeError, match="instruments"):
        day.select(instruments=72)
    with pytest.raises(ionodb.UsageError, match="empty"):
        day.select(instrument=[])
    with pytest.raises(ionodb.UsageError, match="ambiguous"):
        day.select(start="03/04/1989")
    with pytest.raises(ionodb.EmptySelection):
        day.select(instrument=np.array([72]), filter="ti=1e6:")


def test_conjunctions_survive_an_export_to_cedar(day, sqlite_db, tmp_path):
    """There the track is in 2-D rows, not in `satellite_minutes`."""
    again = ionodb.open(address(sqlite_db))
    again.ingest(day.export(tmp_path / "all.cbf", instrument=(72, 8100), kindat=(6800, 10108)).paths)
    before, after = (archive.conjunctions(satellite=8, instrument=72).iloc[0] for archive in (day, again))
    assert abs(before.time - after.time) < timedelta(seconds=1)
    assert after.site_distance_km == pytest.approx(before.site_distance_km, abs=1)
    assert after.ground_ti == pytest.approx(before.ground_ti, rel=0.1)


def test_a_rejected_file_warns_and_stops_no_other(day_folder, tmp_path):
    whole = next((day_folder / "cedar").glob("*.cbf"))
    (tmp_path / "cut.cbf").write_bytes(whole.read_bytes()[:5000])
    with ionodb.open(tmp_path / "a.sqlite") as archive:
        with pytest.raises(ionodb.IonodbError, match="no database"):
            archive.query("SELECT 1")
        with pytest.warns(ionodb.RejectedFileWarning, match=r"cut\.cbf"):
            report = archive.ingest([tmp_path / "cut.cbf"], whole)
        assert (len(report.rejected), report.counts()["loaded"], archive.refresh().files) == (1, 1, [])


def test_the_command_filters_as_the_method_does(day_folder, sqlite_db, tmp_path):
    archive = ionodb.open(address(sqlite_db))
    archive.ingest(day_folder / "cedar", day_folder / "madrigal")
    options = ("--filter", "gdalt=200:400", "--filter", "ti=:1200", "--start", "1989-072T12:00+01:00")
    assert invoke("export", tmp_path / "out.parquet", *options, db=sqlite_db).returncode == 0
    wanted = "SELECT ti FROM plasma WHERE altitude_km BETWEEN 200 AND 400 AND ti <= 1200 AND time >= '1989-03-13 11:00'"
    expected = sorted(archive.query(wanted).ti)
    assert sorted(pd.read_parquet(tmp_path / "out.parquet").ti) == expected != []
    assert sorted(archive.select(filter=options[1:4:2], start=options[5]).ti) == expected
    assert invoke("export", tmp_path / "no.csv", "--filter", "ti=3", "--end", "1/2/1989", db=sqlite_db).returncode == 2


def test_importing_is_light_and_every_public_name_exists():
    heavy = "{'numpy', 'sqlalchemy', 'pandas', 'prefect'}"
    script = f"import sys, ionodb; print({heavy} & set(sys.modules)); [getattr(ionodb, n) for n in ionodb.__all__]"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )
    assert "secret" not in repr(ionodb.open("postgresql://user:secret@localhost/name"))
