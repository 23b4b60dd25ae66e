import struct
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from ciagen.common.errors import DataWarning, InputError
from ciagen.formats.cia.files import built_in_pairs, read_table, read_tables, write_table, write_tables
from ciagen.formats.netcdf import read_dataset, write_dataset
from ciagen.table import CiaTable

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
AMAGAT_SQUARED = 2.6867801e19**2
ROWS = "   10.0000  1.000E-45\n   20.0000  2.000E-45\n   30.0000  4.000E-45\n"
HEADER = (
    "              N2-CH4    10.000    30.000      3   80.0 4.000E-45 -.999                             0\n"
)


def law(wavenumber, temperature):
    return 1e-44 * (1 + np.asarray(wavenumber) / 100) * 100 / np.asarray(temperature)[..., None]


def make_table(pair="CH4-N2", scale=1.0):
    temperature, wavenumber = np.array([50, 77.25, 400]), np.arange(0.0, 801, 50)
    k = scale * law(wavenumber, temperature)
    values = {"schofield": k, "frommhold": k / 2}
    return CiaTable.from_grid(pair, temperature, wavenumber, values, {name: k / 100 for name in values})


@pytest.fixture
def cia(tmp_path):
    def read(content, **options):
        (tmp_path / "table.cia").write_bytes(content.encode())
        return read_table(tmp_path / "table.cia", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        HEADER + ROWS,
        (HEADER + ROWS).replace("\n", "\r\n"),
        HEADER[:54] + "\n" + ROWS,
        "ch4-n2 10 30 3 80\n" + ROWS,
        "              N2-CH410.000000030.0000000      380.00004.0000E-45\n" + ROWS,
        "N2-CH4 10.00000030.0000000      380.00004.0000E-45\n" + ROWS,
        HEADER + ROWS.replace("\n", "  1.0E-47\n"),
        HEADER + ROWS.replace("  1.000E", "1.0000E").replace("E-", "D-"),
        HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
        "A title\n\n" + HEADER + ROWS + "\n\n",
        (HEADER + ROWS).replace(".", ","),
    ],
)
def test_quirks_of_real_files(cia, content):
    table = cia(content)
    (isotherm,) = table.isotherms
    assert (table.pair, isotherm.temperature) == ("CH4-N2", 80)
    assert isotherm.wavenumber.tolist() == [10, 20, 30]
    assert isotherm.absorption["total"].tolist() == [1e-45, 2e-45, 4e-45]


def test_a_negative_value_may_touch_its_wavenumber_and_hydrogen_may_name_its_spin(cia):
    table = cia("       n-H2 -- He 10 30 3 80\n" + ROWS.replace("  2.000E", "-2.000E"))
    assert (table.pair, table.isotherms[0].absorption["total"][1]) == ("H2-He", -2e-45)


def test_every_band_is_loaded_and_interpolated(cia):
    far = "N2-CH4 2000 2010 2 300\n2000 1e-46\n2010 3e-46\n"
    warmer_and_wider = "N2-CH4 10 40 2 100\n10 1e-45\n40 1e-45\n"
    table = cia(far + warmer_and_wider + HEADER + ROWS)
    assert [[each.temperature for each in band] for band in table.bands] == [[80, 100], [300]]
    np.testing.assert_allclose(table.absorption([2005], 300), 2e-46)
    np.testing.assert_allclose(table.absorption([12.5], 80), 1.25e-45)  # not the nearest bin
    with pytest.warns(DataWarning, match="does not cover 500"):
        np.testing.assert_allclose(table.absorption([20, 500], 80), [2e-45, 0])
    with pytest.warns(DataWarning, match="extrapolated"):
        table.absorption([20], 70)
    with pytest.raises(InputError, match="Extrapolation ends"):
        table.absorption([20], 40)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (HEADER + ROWS[:-22], "line 3: the block ends after 2 rows"),
        (HEADER + ROWS[:-22] + HEADER + ROWS, "line 3: the block ends after 2 rows"),
        (HEADER + ROWS[:-2], "line 4: ends in '4.000E-4'"),
        (HEADER + ROWS + ROWS, "line 5: expected a header"),
        (HEADER + ROWS.replace("2.000E-45", "*********"), "line 3: expected an absorption"),
        (HEADER.replace("      3", " 9999999999") + ROWS, "line 1: announces 9,999,999,999 points"),
        (ROWS, "line 1: expected a HITRAN CIA header"),
        (HEADER + ROWS.replace("E-45", "E-05"), "--cia-units amagat"),
        (HEADER + ROWS.replace("E-45", "E-55"), "--cia-units m5"),
    ],
)
def test_faults_are_named(cia, content, complaint):
    with pytest.raises(InputError, match=complaint):
        cia(content)


def test_units_option(cia):
    table = cia(HEADER + ROWS.replace("E-45", "E-05"), units="cm-1 amagat-2")
    np.testing.assert_allclose(table.absorption([10], 80), 1e-5 / AMAGAT_SQUARED, rtol=1e-6)
    with pytest.warns(DataWarning, match="is read in cm5"):
        np.testing.assert_allclose(cia(HEADER + ROWS, units="amagat").absorption([10], 80), 1e-45)


@given(st.integers(0, 166), st.text("0123456789.-+E, \nN\0é", max_size=3), st.integers(0, 30))
def test_no_damage_ends_in_a_traceback(tmp_path_factory, position, inserted, removed):
    path = tmp_path_factory.getbasetemp() / "damaged.cia"
    path.write_text((HEADER + ROWS)[:position] + inserted + (HEADER + ROWS)[position + removed :])
    try:
        assert read_table(path).isotherms[0].wavenumber.size == 3
    except InputError as error:
        assert str(path) in str(error)


def test_cia_is_written_in_exact_columns(tmp_path):
    write_table(make_table(), tmp_path / "out.cia", "frommhold")
    lines = (tmp_path / "out.cia").read_text().splitlines()
    ends = np.cumsum([0, 20, 10, 10, 7, 7, 10, 6, 27, 3])
    fields = [lines[18][start:stop].strip() for start, stop in pairwise(ends)]
    assert fields == [
        "N2-CH4",
        "0.000",
        "800.000",
        "17",
        "77.25",
        "5.825E-44",
        "50.000",
        "titanrt frommhold",
        "0",
    ]
    assert lines[2] == "   50.0000  1.500E-44"
    assert [len(line) for line in lines] == ([100] + [21] * 17) * 3


def test_a_users_text_cannot_break_a_header_or_become_a_formula(tmp_path):
    name = "=SUM(A1)\n 1 2 é" + "x" * 40
    table = CiaTable.from_grid("N2-N2", [80], [1, 2], {name: [[1e-45, 1e-120]]})
    for suffix in ("cia", "csv"):
        write_table(table, tmp_path / f"out.{suffix}")
    assert [len(line) for line in (tmp_path / "out.cia").read_text().splitlines()] == [100, 21, 21]
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("N2-N2,'=SUM(A1)  1 2")


@pytest.mark.parametrize(("suffix", "tolerance"), [("nc", 1e-12), ("csv", 1e-12), ("cia", 5e-4)])
def test_round_trip_and_stored_sample(tmp_path, suffix, tolerance):
    write_table(make_table(), tmp_path / f"out.{suffix}")
    for path in (tmp_path / f"out.{suffix}", SAMPLES / f"simulated_cia_v1.{suffix}"):
        found = read_table(path).absorption([0, 125, 800], [50, 77.25, 400])
        np.testing.assert_allclose(found, law([0, 125, 800], [50, 77.25, 400]), rtol=tolerance)


def test_tab_layout_and_round_trip(tmp_path):
    slots = {"H2-N2": 4, "CH4-N2": 5, "N2-N2": 6, "CH4-CH4": 7}
    write_tables([make_table(pair, slot) for pair, slot in slots.items()], tmp_path / "out.tab")
    content = (tmp_path / "out.tab").read_bytes()
    assert len(content) == 1_351_116
    temperature = np.array(struct.unpack_from("<25d", content, 4))
    values = np.frombuffer(content, "<f4", 1501 * 25 * 9, 212).reshape(1501, 25, 9)
    expected = law([123], temperature) * AMAGAT_SQUARED * [0, 0, 0, 0, 4, 5, 6, 7, 0]
    np.testing.assert_allclose(values[123], expected, rtol=1e-6)
    with pytest.warns(DataWarning, match="--cia-step"):
        assert {table.pair for table in read_tables(tmp_path / "out.tab")} == set(slots)
    table = read_table(tmp_path / "out.tab", "n2-ch4", step=1)
    assert table.isotherms[0].wavenumber[-1] == 800
    np.testing.assert_allclose(table.absorption([123], 90), 5 * law([123], 90), rtol=1e-5)
    (tmp_path / "out.tab").write_bytes(content[:-5])
    with pytest.raises(InputError, match="cut short"):
        read_tables(tmp_path / "out.tab")


def test_a_tab_says_what_it_lacks(tmp_path):
    with pytest.warns(DataWarning, match="zeros for N2-N2, CH4-CH4, H2-N2"):
        write_table(make_table(), tmp_path / "out.tab")
    with pytest.raises(InputError, match="no place for Ar-He"):
        write_table(make_table("He-Ar"), tmp_path / "out.tab")


def test_misspelt_names_get_suggestions(tmp_path):
    pair = built_in_pairs()[0]
    assert read_table("-".join(reversed(pair.lower().split("-")))).pair == pair
    with pytest.raises(InputError, match=f"Did you mean '{pair}'"):
        read_table(pair + "x")
    with pytest.raises(InputError, match="Did you mean 'frommhold'"):
        write_table(make_table(), tmp_path / "out.cia", "fromhold")
    with pytest.raises(InputError, match=r"Did you mean '\.cia'"):
        write_table(make_table(), tmp_path / "out.cai")
    assert not list(tmp_path.iterdir())


def test_netcdf_of_another_kind_a_later_version_or_cut_short_is_refused(tmp_path):
    path, dataset = tmp_path / "file.nc", xr.Dataset({"x": ("row", np.arange(5000.0))})
    write_dataset(dataset, path, "chain", format_version=2)
    for kind, version, complaint in (("spectrum", 2, "kind 'chain'"), ("chain", 1, "Upgrade")):
        with pytest.raises(InputError, match=complaint):
            read_dataset(path, kind, version)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_dataset(path, "chain", 2)


def test_a_small_netcdf_that_unpacks_past_the_limit_is_refused(tmp_path):
    import h5netcdf

    with h5netcdf.File(tmp_path / "sparse.nc", "w") as file:
        file.dimensions = {"row": 10**5, "column": 10**5}
        file.create_variable("absorption", ("row", "column"), "f8", chunks=(100, 100))
    with pytest.raises(InputError, match="above the limit"):
        read_table(tmp_path / "sparse.nc")


def test_every_row_of_the_published_files_is_read(reference_data):
    paths = sorted((reference_data / "cia").glob("*.cia"))
    assert paths
    for path in paths:
        rows = [line.split() for line in path.read_text().splitlines()]
        published = np.array([float(row[1]) for row in rows if row and row[0][0].isdigit()])
        in_amagat = "TURBET" in path.name
        with warnings.catch_warnings(action="error"):
            table = read_table(path, units="amagat" if in_amagat else None)
        read = np.concatenate([each.absorption["total"] for each in table.isotherms])
        np.testing.assert_allclose(np.sort(read) * AMAGAT_SQUARED**in_amagat, np.sort(published), rtol=1e-6)
    with pytest.raises(InputError, match="--cia-units amagat"):
        read_table(reference_data / "cia" / "CO2-CH4_TURBET2020.cia")


@pytest.mark.parametrize(
    ("name", "wavenumber"), [("N2-N2_2011", 60), ("N2-H2_2011", 590), ("CH4-CH4_2011_rewritten", 170)]
)
def test_nemesis_and_hitran_copies_of_one_model_agree(reference_data, name, wavenumber):
    hitran = read_table(reference_data / "cia" / f"{name}.cia")
    nemesis = read_table(reference_data / "nemesis" / "isotest.tab", hitran.pair, step=1)
    np.testing.assert_allclose(
        nemesis.absorption([wavenumber], 90), hitran.absorption([wavenumber], 90), rtol=0.1
    )


def block(temperature, low, high, scale=1.0, reference=""):
    grid = np.linspace(low, high, 4)
    header = f"{'N2-N2':>20}{low:10.3f}{high:10.3f}{4:7d}{temperature:7.1f} 1E-44 -.999 "
    header += f"simulated {reference}\n"
    return header + "".join(
        f"{nu} {k:.9e}\n" for nu, k in zip(grid, scale * law(grid, temperature), strict=True)
    )


@pytest.mark.parametrize(
    ("references", "reach"), [((1, 2), (0, 600)), (("", ""), (30, 300)), ((0, 0), (30, 900))]
)
def test_two_sources_are_not_interleaved(cia, references, reach):
    wide = [block(kelvin, 0, 600, reference=references[0]) for kelvin in (60, 100, 200)]
    narrow = [block(kelvin, *reach, 2, references[1]) for kelvin in (72, 120)]
    with pytest.warns(DataWarning, match="two sets of N2-N2 spectra overlap. That of 60-200 K"):
        table = cia("".join([narrow[0], *wide, narrow[1]]))
    np.testing.assert_allclose(table.absorption([100, 200], [72, 110]), law([100, 200], [72, 110]), rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_sources_that_follow_one_another_in_temperature_make_one_band(cia):
    blocks = [
        block(kelvin, 0, high, reference=n) for kelvin, high, n in ((60, 450, 1), (90, 450, 1), (200, 650, 2))
    ]
    np.testing.assert_allclose(cia("".join(blocks)).absorption(100, 150), law(100, 150), rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["columns", "rows"])
def test_components_in_a_csv_file(tmp_path, layout):
    points = [(t, nu, law(nu, t).item() * AMAGAT_SQUARED * 1e6) for t in (60, 100) for nu in (0, 100)]
    unit = "(1e-6 cm-1 amagat-2)"
    if layout == "columns":
        header = f"T (K),wavenumber (m-1),Schofield {unit},semi_empirical {unit},Schofield error {unit}"
        lines = [f"{t},{100 * nu},{k},{k / 2},{k / 100}" for t, nu, k in points]
    else:
        header = f"T (K),wavenumber (m-1),component,absorption {unit},standard_error {unit}"
        shares = {"schofield": 1, "semi-empirical": 0.5}
        lines = [
            f"{t},{100 * nu},{name},{k * x},{k / 100}" for t, nu, k in points for name, x in shares.items()
        ]
    (tmp_path / "a.csv").write_text("\n".join(["# pair: N2-CH4", header, *lines, ""]))
    table = read_table(tmp_path / "a.csv")
    assert (table.pair, table.components) == ("CH4-N2", ("schofield", "semi-empirical"))
    np.testing.assert_allclose(table.absorption(100, 60, "semi-empirical"), law(100, 60) / 2, rtol=1e-6)
    np.testing.assert_allclose(
        table.isotherms[0].standard_error["schofield"], law([0, 100], 60) / 100, rtol=1e-6
    )
