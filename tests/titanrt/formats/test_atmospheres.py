from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from ciagen.common.errors import DataWarning, InputError
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.formats.profiles.files import read_atmosphere, write_atmosphere

pytestmark = pytest.mark.filterwarnings("error::ciagen.common.errors.DataWarning")

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
PASCAL = np.array([146700.0, 50000.0, 11500.0, 1000.0])
KELVIN = np.array([93.5, 76.0, 70.5, 143.0])
METHANE = np.array([0.056, 0.02, 0.015, 0.015])
REF = """# simulated
0
1
11 0.0 2 3 28.0
22 0
6 1
6 2
height press temp vmr
0.0 1.5D+00 93.5
  0.95 0.049 0.001
44.0 0.1 70.5
  0.98 0.0196 0.0004
"""
LABEL = """PDS_VERSION_ID = PDS3
^TABLE = "PROFILE.TAB"
OBJECT = TABLE
  ROWS = 3
  OBJECT = COLUMN
    NAME = "TEMPERATURE"
    UNIT = "KELVIN"
    START_BYTE = 1
    BYTES = 5
    MISSING_CONSTANT = -1
    DESCRIPTION = "Simulated.
      BYTES = 2 would be too few."
  END_OBJECT = COLUMN
  OBJECT = COLUMN
    NAME = PRESSURE
    UNIT = hPa /* not Pa */
    START_BYTE = 7
    BYTES = 6
  END_OBJECT = COLUMN
END_OBJECT = TABLE
END
"""


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


def assert_is_the_profile(air):
    np.testing.assert_allclose(air.pressure, PASCAL)
    np.testing.assert_allclose(air.temperature, KELVIN)
    np.testing.assert_allclose(air.mole_fractions["CH4"], METHANE)


@pytest.fixture
def read(tmp_path):
    def read(content, name="air.csv", **options):
        (tmp_path / name).write_text(content)
        return read_atmosphere(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("order", [1, -1], ids=["bottom-up", "top-down"])
@pytest.mark.parametrize(("unit", "size"), [("Pa", 1), ("mbar", 100), ("BAR", 1e5), ("atm", 101325)])
def test_any_pressure_unit_and_order(read, unit, size, order):
    columns = (PASCAL[::order] / size, KELVIN[::order], METHANE[::order] * 100)
    assert_is_the_profile(read(rows(f"P ({unit}),T (K),methane (%)", *columns)))
    assert_is_the_profile(
        read(rows("pressure,temp,x_ch4", *columns), pressure_units=unit, fraction_units="%")
    )


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (rows("pressure,T", PASCAL / 100, KELVIN), "1467 Pa.*--pressure-units mbar"),
        (rows("pressure (mbar),T", PASCAL, KELVIN), "--pressure-units Pa"),
        (rows("pressure,T", PASCAL / 1e5, KELVIN), "--pressure-units bar or --pressure-units atm"),
        (rows("pressure (mbarr),T", PASCAL, KELVIN), "Did you mean 'mbar'"),
        (rows("P (Pa),T", PASCAL, KELVIN - 273.15), "line 2: a temperature of"),
        (rows("P (Pa),T,CH4", PASCAL, KELVIN, METHANE * 100), "line 2: .*--fraction-units"),
        (rows("P (Pa),T,methan", PASCAL, KELVIN, METHANE), "line 1: .*Did you mean 'methane'"),
        (rows("P (Pa),T,C0", PASCAL, KELVIN, METHANE), "Did you mean 'CO'"),
        (rows("P (Pa),temprature", PASCAL, KELVIN), "Did you mean 'temperature'"),
        (rows("P (Pa),T", PASCAL[[0, 2, 1, 3]], KELVIN), "line 4: the pressure turns back"),
        (rows("altitude,T", [0, 2e4, 44e3, 1e5], KELVIN), "--altitude-units"),
        (rows("altitude (km),T", [40, 50, 60, 70], KELVIN), "does not reach the surface"),
        (rows("", PASCAL, KELVIN), "has no header"),
    ],
)
def test_doubtful_profiles_are_refused_with_the_remedy(read, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


def test_a_missing_unit_or_value_is_announced(read):
    with pytest.warns(DataWarning, match="Pa is assumed"):
        assert_is_the_profile(read(rows("P,T (degC),CH4", PASCAL, KELVIN - 273.15, METHANE)))
    with pytest.warns(DataWarning, match="CH4 is missing on 1 levels"):
        assert_is_the_profile(read(rows("P (Pa),T,CH4", PASCAL, KELVIN, [*METHANE[:3], ""])))


def test_altitude_alone_gives_the_barometric_law(read):
    metres = np.array([1e5, 5e4, 1e4, 0])
    with pytest.warns(DataWarning, match="hydrostatic"):
        air = read(rows("z (m),T (K)", metres, [90] * 4))
    potential = 8978.14e9 * (1 / 2575e3 - 1 / (2575e3 + metres[::-1]))
    np.testing.assert_allclose(air.pressure, 146700 * np.exp(-potential * 0.028014 / 8.31446 / 90), rtol=1e-3)


@pytest.mark.parametrize(("name", "content"), [("a.ref", REF), ("a.PRF", REF.replace("0\n1\n11", "0\n11"))])
def test_nemesis_profiles_are_in_atm_wrap_and_sum_isotopologues(read, name, content):
    air = read(content, name)
    np.testing.assert_allclose(air.pressure, [151987.5, 10132.5])
    np.testing.assert_allclose(air.mole_fractions["CH4"], [0.05, 0.02])


def test_a_ref_of_several_latitudes(read):
    head, profile = REF.split("1\n11")
    content = f"{head}2\n11{profile.replace('0.0 2', '60.0 2').replace('93.5', '91.0')}11{profile}"
    assert read(content, "a.ref", latitude=60).temperature[0] == 91
    with pytest.warns(DataWarning, match="0 is used"):
        assert read(content, "a.ref").temperature[0] == 93.5


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("  0.98 0.0196 0.0004\n", "", "line 11: the file ends"),
        (" 0.001\n", "\n", "line 9: row 1"),
        ("11 0", "5 0", "planet 5"),
    ],
)
def test_a_malformed_ref_names_its_line(read, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        read(REF.replace(old, new), "a.ref")


def test_a_pds_label_gives_columns_units_and_gaps(read, tmp_path):
    table = " 70.5, 115.0\n -1.0, 500.0\n 93.5,1467.0\n"
    (tmp_path / "PROFILE.LBL").write_text(LABEL)
    with pytest.warns(DataWarning, match="1 levels"):
        for air in (read(table, "profile.tab"), read_atmosphere(tmp_path / "PROFILE.LBL")):
            assert (air.pressure.tolist(), air.temperature.tolist()) == ([146700, 11500], [93.5, 70.5])
    for damaged, complaint in (
        (table[:-13], "line 2: ends after 2"),
        (table[:-4], "line 3: is cut"),
        (" " + table, "line 1"),
    ):
        with pytest.raises(InputError, match=complaint):
            read(damaged, "profile.tab")


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_round_trip_and_stored_sample(tmp_path, suffix):
    write_atmosphere(Atmosphere(PASCAL, KELVIN, {"CH4": METHANE}), tmp_path / f"out.{suffix}")
    for path in (tmp_path / f"out.{suffix}", SAMPLES / f"simulated_atmosphere_v1.{suffix}"):
        assert_is_the_profile(read_atmosphere(path))


def test_netcdf_keeps_another_body(tmp_path):
    earth = Atmosphere(
        [1e5, 1e3], [288, 230], {"SO2": 1e-9}, surface_temperature=290, radius=6371, gravity=9.8
    )
    write_atmosphere(earth, tmp_path / "out.nc")
    air = read_atmosphere(tmp_path / "out.nc")
    assert (air.surface_temperature, air.radius, air.gravity, list(air.mole_fractions)) == (
        290,
        6371,
        9.8,
        ["SO2"],
    )


def test_another_programs_classic_netcdf(tmp_path):
    variables = {
        "temp": (("time", "p"), [KELVIN[::-1]]),
        "ch4_vmr": ("p", METHANE[::-1] * 1e6, {"units": "ppmv"}),
    }
    dataset = xr.Dataset(variables, {"p": ("p", PASCAL[::-1] / 100, {"units": "hPa"})})
    dataset.to_netcdf(tmp_path / "gcm.nc", engine="scipy")
    assert_is_the_profile(read_atmosphere(tmp_path / "gcm.nc"))


def test_the_huygens_profile(reference_data):
    descent, entry = (
        reference_data / "titan" / f"HASI_L4_ATMO_PROFILE_{part}" for part in ("DESCEN.TAB", "ENTRY.LBL")
    )
    air = read_atmosphere([entry, descent])
    assert (air.pressure.size, air.pressure[0], air.temperature[0]) == (1816 + 911, 146645, 93.5027)
    assert air.altitude[1815] == pytest.approx(146.797, rel=0.02)
    with pytest.raises(InputError, match="does not reach the surface"):
        read_atmosphere(entry)


def test_a_real_ref(reference_data):
    path = reference_data / "nemesis" / "titan_ch3cn.ref"
    air, published = read_atmosphere(path), np.loadtxt(path, skiprows=13)
    # The file's altitudes take one molecular weight throughout, which is 1.5 % high near the surface.
    np.testing.assert_allclose(air.altitude, published[:, 0], rtol=0.03)
    np.testing.assert_allclose(air.mole_fractions["CH4"], published[:, 4:7].sum(axis=1))
