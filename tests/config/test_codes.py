"""The shipped code tables, against the reference lists that they were made from."""

import csv

import pytest

from ionodb.config.codes import CODE_TABLES, code_table, instruments

SIZES = {"spec": 760, "ncar": 907, "madrigal2": 1504, "madrigal3": 1576}
# Units cut off by a column's width, or misspelt.
UNITS = {
    **{"lg(Kg/m3": "lg(kg/m3)", "lg(e/m2s": "lg(e/m2s)", "lg(e/m3s": "lg(e/m3s)", "lg(m2/s2": "lg(m2/s2)"},
    **{"lg(mho/m": "lg(mho/m)", "lg 1+SNR": "lg(1+SNR)", "lg-m2/s2": "lg(m2/s2)", "lgp/cm3s": "lg(ph/cm3-s)"},
    **{"lg(****)": "lg(e/cm2-s-keV)", "lg(kev)": "lg(keV)", "k": "K", "hz": "Hz", "kev": "keV", "Coun": "cnt"},
    **{"ev/cm2-s": "eV/cm2-s", "ev/cm3-s": "eV/cm3-s", "octa": "okta", "n/a": "", "N/A": ""},
}
MENDED = {("madrigal2", 792): ("hor_ion_v", "m/s", 1), ("spec", 811): ("tnm", "K", 1)}
UNFLAGGED_INCREMENT = ("ncar", 501)
NOWHERE = (None, None, None)
MOVED = {
    42: (44.5, 3.4, 0),
    43: (44.7, 0.8, 0),
    57: (52.1, -2.3, 0),
    1215: (-68.6, 77.97, 0),
    1270: (22, -159.3, 0.002),
    1775: (67.89, 21.08, 0.32),
    3010: (-68.48, 77.97, 0),
    3320: (51.3, 7.2, 0.025),
    5150: (-14.973, -74.89, 1.02),
    5480: (67, -50.95, 0),
    5600: (-74.61, 164.21, 0.1),
    5900: (67, -50.95, 0.18),
    6320: (40.59, -105.14, 1.57),
    6330: (41.74, -111.81, 1.466),
    7206: (-11.958, -76.86, 1.02),
    8321: (16.73, -22.93, 0.06894),
    8327: (29.86, 31.32, 0.05548),
    8335: (-7.3, 72.42, 0),
    8337: (7.52, 4.52, 0.29295),
    **dict.fromkeys((900, 1802, 8255), NOWHERE),
}


def reference(real_data, name):
    path = real_data.parent / "reference" / name
    if not path.is_file():
        pytest.skip(f"the reference lists are not beside {real_data}")
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE))


def number(text):
    return float(text) if text and text.strip() else None


@pytest.mark.parametrize("table", CODE_TABLES)
def test_a_table_equals_the_reference(real_data, table):
    expected = {}
    for row in reference(real_data, "parameter-codes.tsv"):
        if mnemonic := row[f"{table}_mnemonic"].strip().lower():
            code, unit = int(row["code"]), row[f"{table}_unit"].strip()
            meaning = MENDED.get((table, code), (mnemonic, UNITS.get(unit, unit), number(row.get(f"{table}_scale"))))
            expected[code] = (
                *meaning,
                bool(row.get(f"{table}_is_increment")) or (table, code) == UNFLAGGED_INCREMENT,
                number(row.get(f"{table}_duplicate_of")),
            )
    found = {c: (p.mnemonic, p.unit, p.scale, p.is_increment, p.duplicate_of) for c, p in code_table(table).items()}
    assert found == expected
    assert len(found) == SIZES[table]


@pytest.mark.parametrize("table", CODE_TABLES)
def test_every_entry_is_tidy_and_described(table):
    parameters = code_table(table)
    for code, parameter in parameters.items():
        assert (parameter.code_table, parameter.code) == (table, code)
        assert parameter.mnemonic == parameter.mnemonic.strip().lower() != ""
        assert parameter.unit == parameter.unit.strip()
        assert parameter.unit.count("(") == parameter.unit.count(")")
        assert parameter.description.isascii(), "it goes into header cards"
        assert 8 <= len(parameter.description) <= 80
        assert parameter.scale is None if table == "madrigal3" else parameter.scale > 0
        assert parameter.duplicate_of is None or parameter.duplicate_of in parameters
        if parameter.is_increment:
            assert not parameters[code - 1].is_increment
            assert f"code {code - 1}" in parameter.description
        else:
            assert "increment" not in parameter.description
        if parameter.unit.startswith("lg") and "not established" not in parameter.description:
            assert "log10" in parameter.description
    assert sum("not established" in parameter.description for parameter in parameters.values()) < 30


@pytest.mark.parametrize(
    ("code", "spec", "madrigal2", "madrigal3"),
    [
        (461, "Millstone", "Fabry-Perot", "Fabry-Perot"),
        (511, "increment", "increment", "lag 0+"),
        (531, "Raw electron density", "plasma line", "plasma line"),
        (536, "raw electron density", "electron content", "Lorentzian"),
        (552, "of the ions", "H+", "H+"),
        (710, "collisions", "increment", None),
        (816, None, "deviation", "meteors"),
        (817, None, "meteors", "deviation"),
        (990, "6 h tide", "Westward", "Westward"),
        (1411, "Wind", "increment", None),
        (3321, "own use", "correlation", "correlation"),
    ],
)
def test_a_code_is_described_as_its_own_table_means_it(code, spec, madrigal2, madrigal3):
    for table, words in (("spec", spec), ("madrigal2", madrigal2), ("madrigal3", madrigal3)):
        assert words in code_table(table)[code].description if words else code not in code_table(table)


def test_instruments_equal_the_reference_but_for_the_mended_positions(real_data):
    listed = reference(real_data, "instrument-codes.tsv")
    assert set(instruments()) == {int(row["kinst"]) for row in listed} | {30001}
    for row in listed:
        found = instruments()[int(row["kinst"])]
        latitude, east, altitude = (number(row[name]) for name in ("latitude", "longitude", "altitude_km"))
        place = NOWHERE if (latitude, east) == (0, 0) else (latitude, east and (east + 180) % 360 - 180, altitude)
        assert (found.latitude, found.longitude, found.altitude_km) == pytest.approx(MOVED.get(found.kinst, place))
        names = [row[name].strip() for name in ("mnemonic", "name", "category")]
        assert [found.mnemonic, found.name, found.category] == names
    assert len(listed) == 300


def test_every_site_is_on_the_ground():
    sites = [site for site in instruments().values() if site.latitude is not None]
    assert len(sites) > 250
    for site in sites:
        assert (abs(site.latitude) <= 90, abs(site.longitude) <= 180, 0 <= site.altitude_km < 5) == (True,) * 3, site
