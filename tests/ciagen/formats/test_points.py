"""Tables of points and files of molecules: everything in them is used, or reported as unused."""

import json

import numpy as np
import pytest

from ciagen import DataWarning, InputError, load_surface
from ciagen.common.files import data_path
from ciagen.formats.points import read_samples
from ciagen.pair.molecules import find_pair

pytestmark = pytest.mark.filterwarnings("error::ciagen.DataWarning")
CARTESIAN = "Rx_bohr,Ry_bohr,Rz_bohr,nx,ny,nz"


def read(tmp_path, text, quantity="energy", pair="N2-Ar", **options):
    (tmp_path / "points.csv").write_text(text, encoding="utf-8")
    return read_samples(tmp_path / "points.csv", find_pair(pair), quantity, **options)


@pytest.mark.parametrize(
    ("length", "energy", "bohr", "wavenumbers"),
    [
        ("R (Å)", "E (hartree)", 1.8897261, 219474.63),
        ("R_angstrom", "energy (kcal/mol)", 1.8897261, 349.75509),
        ("R [a.u.]", "V / kJ mol-1", 1.0, 83.593472),
        ("distance (nm)", "energy (µEh)", 18.897261, 0.21947463),
        ("R_bohr", "energy_K", 1.0, 0.6950348),
        ("R_bohr", "energy_meV", 1.0, 8.0655439),
    ],
)
def test_stated_units_are_converted(tmp_path, length, energy, bohr, wavenumbers):
    samples = read(tmp_path, f"{length},{energy}\n4,1\n5,1\n", pair="He-Ar")
    np.testing.assert_allclose(samples.geometries.distance, [4 * bohr, 5 * bohr], rtol=1e-7)
    np.testing.assert_allclose(samples.values, wavenumbers, rtol=1e-7)


def test_units_may_stand_in_a_row_of_their_own(tmp_path):
    samples = read(tmp_path, "R,mu\n(angstrom),(debye)\n4,1\n5,1\n", "dipole", pair="He-Ar")
    np.testing.assert_allclose(samples.values, [[0, 0, 0.3934303]] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("frame", "columns", "values"),
    [
        ("molecule-x", "mu_x_au,mu_y_au", "0.5,0.8660254"),
        ("molecule-z", "mu_x_au,mu_y_au,mu_z_au", "0.8660254,0,0.5"),
        ("separation-z", "dipole_x (e bohr),dipole_z (e bohr)", "0,1"),
        ("separation-x", "mu_x_au,mu_y_au", "1,0"),
    ],
)
def test_a_dipole_along_the_separation_is_so_in_every_frame(tmp_path, frame, columns, values):
    text = f"R (bohr),theta (degree),{columns}\n7,60,{values}\n7,0,{values}\n"
    at, dipole = read(tmp_path, text, "dipole", frame=frame).select([0])
    np.testing.assert_allclose(dipole, at.direction, atol=1e-7)
    assert np.vdot(at.axes_a, at.direction) == pytest.approx(0.5)
    with pytest.raises(InputError, match="--dipole-frame"):
        read(tmp_path, text, "dipole")


@pytest.mark.parametrize(
    ("head", "row", "options", "named"),
    [
        (f"{CARTESIAN},energy_cm-1,r_NN (bohr)", "-5,2.1", {}, "r_NN"),
        (f"{CARTESIAN},energy_cm-1,E_hartree", "-5,1", {}, "E_hartree"),
        (f"{CARTESIAN},energy_cm-1,theta_deg", "-5,30", {}, "theta_deg"),
        (f"{CARTESIAN},energy_cm-1,mu_z_au", "-5,0.1", {"alone": True}, "mu_z_au.*--dipoles"),
        (f"# units: angstrom\n{CARTESIAN},energy_cm-1", "-5", {}, "angstrom"),
        (f"{CARTESIAN},energy_cm-1", "-5", {"first_orientation": (1, 0, 0, 1)}, "--first-orientation"),
    ],
)
def test_what_is_not_used_is_named(tmp_path, head, row, options, named):
    with pytest.warns(DataWarning, match=named):
        samples = read(tmp_path, f"{head}\n0,0,7,0,0,1,{row}\n0,0,8,0,0,1,{row}\n", **options)
    assert samples.values.tolist() == [[-5], [-5]]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("R_bohr,theta,energy_cm-1\n7,0,1\n7,90,1", "theta_deg"),
        ("R_bohr,theta_deg,energy_cm-1\n7,0,1\n7,1.57,1", "Check its unit"),
        ("R_bohr,energy_cm-1\n7,1\n8,1", "theta_deg"),
        ("R_bohr,theta_deg,energy_K,E_hartree\n7,0,1,1\n7,90,1,1", "exactly one"),
        ("R_bohr,theta_deg,energy (1e-3 hartree)\n7,0,1\n7,90,1", "energy_cm-1"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text)


def test_points_computed_for_another_pair_are_refused():
    with pytest.raises(InputError, match="other molecules than N2-Ar"):
        read_samples(data_path("abinitio", "CO2-Ar.csv"), find_pair("N2-Ar"), "energy")


def test_idle_molecules_and_constants_are_named(tmp_path):
    path = tmp_path / "more.toml"
    krypton = 'format_version = 1\n[Kr]\nshape = "atom"\nmass_u = 83.8\natoms = [["Kr", 0, 0, 0]]\n'
    path.write_text(krypton)
    assert find_pair("N2-Kr", path).second.mass_u == 83.8
    with pytest.warns(DataWarning, match="Kr.*built-in"):
        find_pair("N2-Ar", path)
    path.write_text(krypton + "quadrupole = 1.0\n")
    with pytest.warns(DataWarning, match="quadrupole"):
        find_pair("N2-Kr", path)
    path.write_text(krypton + krypton.split("\n", 1)[1].replace("[Kr]", "[KR]"))
    with pytest.raises(InputError, match="second name or spelling"):
        find_pair("N2-Kr", path)


def test_a_surface_file_loses_no_term_and_no_unit(toy, toy_path, tmp_path):
    content, path = json.loads(toy_path.read_text()), tmp_path / "surface.json"
    path.write_text(json.dumps(content | {"terms": content["terms"] * 2}))
    assert load_surface(path).terms == {key: 2 * value for key, value in toy.terms.items()}
    path.write_text(json.dumps(content | {"columns": [*"abcdef", "coefficient (hartree)"]}))
    with pytest.raises(InputError, match="units"):
        load_surface(path)
