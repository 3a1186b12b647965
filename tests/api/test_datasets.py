"""From `select` to xarray."""

import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import ionodb

RADAR = "son890313_synthetic.hdf5"


def test_profiles_that_share_altitudes_are_a_grid_of_the_file_s_values(day, day_folder, tmp_path):
    dataset = ionodb.to_xarray(day.select(source=RADAR))
    with h5py.File(day_folder / "madrigal" / RADAR) as file:
        table = file["Data/Table Layout"][:]
    assert dataset.ne.dims == dataset.dne.dims == dataset.ne_quality.dims == ("time", "gdalt")
    assert dataset.ne.to_numpy().ravel().tolist() == table["ne"].tolist()
    assert dataset.gdalt.to_numpy().tolist() == list(range(150, 601, 25))
    assert dataset.time[0] == np.datetime64("1989-03-13T10:02:30")
    assert [dataset[name].units for name in ("ne", "vo", "gdalt", "elm")] == ["m-3", "m s-1", "km", "degree"]
    assert (dataset.elm.dims, {"elm", "start_time", "kinst"} <= set(dataset.coords)) == (("time",), True)
    dataset.to_netcdf(tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")
    # Older pandas takes equal times for different ones if their units differ.
    assert np.array_equal(saved.time, dataset.time)
    assert saved.ti.drop_vars("time").equals(dataset.ti.drop_vars("time"))


def test_no_value_is_lost_or_moved_among_unlike_instruments(day):
    frame = day.select(instrument=[32, 72, 80], parameters="gdalt,ti", filter="ti=1000:")
    dataset = ionodb.to_xarray(frame)
    assert dataset.ti.dims == dataset.gdalt.dims == ("time", "gate")
    names = ["kinst", "start_time", "gdalt", "ti"]
    back = dataset.ti.to_dataframe().dropna(subset="ti")
    assert sorted(back[names].itertuples(index=False)) == sorted(frame[names].itertuples(index=False))
    assert dataset.indexes["time"].is_monotonic_increasing


def test_rows_with_their_own_times_are_a_series_and_geographic_winds_are_those_of_the_view(day):
    dataset = ionodb.to_xarray(day.select(instrument=5480, parameters="wind_east"))
    view = day.query("SELECT time, wind_east, wind_east_error FROM neutrals WHERE kinst = 5480 ORDER BY time")
    assert (dict(dataset.sizes), dataset.wind_east.units) == ({"time": len(view)}, "m s-1")
    assert np.array_equal(dataset.time, view.time)
    np.testing.assert_allclose([dataset.wind_east, dataset.dwind_east], [view.wind_east, view.wind_east_error])


def test_what_is_lacking_is_said(day, monkeypatch):
    frame = day.select(source=RADAR, parameters="ti")
    with pytest.warns(ionodb.NoteWarning, match="add gdalt"):
        ionodb.to_xarray(frame)
    with pytest.warns(ionodb.NoteWarning, match="by_sample=True"):
        ionodb.to_xarray(day.select(instrument=5480))
    assert list(ionodb.to_xarray(day.select(instrument=5480, by_sample=True)).sizes) == ["time"]
    with pytest.raises(ionodb.UsageError, match="what `select` returned"):
        ionodb.to_xarray(day.query("SELECT 1 AS n"))
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ionodb.IonodbError, match=r"\.\[xarray\]"):
        ionodb.to_xarray(frame)


@pytest.mark.parametrize("suffix", ["cbf", "hdf5"])
def test_geographic_winds_come_back_from_an_export(day, tmp_path, suffix):
    day.export(tmp_path / f"a.{suffix}", instrument=5480, parameters="wind_east")
    again = ionodb.open(tmp_path / "again.sqlite")
    again.ingest(tmp_path / f"a.{suffix}")
    before, after = (db.select(instrument=5480, parameters="wind_east").wind_east for db in (day, again))
    np.testing.assert_allclose(after, before, atol=0.05)


def test_the_columns_of_plasma_that_come_from_models_can_be_selected(day):
    names = ["solar_zenith", "magnetic_latitude", "mlt_hours"]
    frame = day.select(source=RADAR, parameters=["gdalt", *names])
    view = day.query(
        f"SELECT {', '.join(names)} FROM plasma p JOIN files f ON f.id = p.file_id WHERE f.name = :name "
        "ORDER BY time, altitude_km",
        name=RADAR,
    )
    np.testing.assert_allclose(frame[names], view, atol=0.006)
