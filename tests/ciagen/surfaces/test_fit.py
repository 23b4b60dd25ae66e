"""Fitting surfaces, from tables as users write them and from the published CH4-N2 points."""

import shutil

import numpy as np
import pytest

import ciagen
from ciagen import InputError, cli
from ciagen.formats.points import read_samples
from ciagen.pair.molecules import find_pair
from ciagen.surfaces.fitting.procedure import FitSettings, fit_surface, split_samples
from ciagen.surfaces.surface import Surface
from ciagen.surfaces.terms import Angular, Radial
from ciagen.surfaces.wall import safe_inner_radius, wall_height

TURNED = (1, 0, 0, 1)


def two_site_model(separation, axis):
    """A made-up polar rotor and atom, written with none of the surface's functions."""
    gaps = [separation - offset * axis for offset in (-1.2, 0.9)]
    lengths = [np.linalg.norm(gap, axis=1, keepdims=True) for gap in gaps]
    energy = sum(2e7 * np.exp(-1.9 * r) - 5e6 / (r**6 + 3**6) for r in lengths)
    dipole = sum(
        size * np.exp(-1.6 * r) * gap / r for size, r, gap in zip((40, 25), lengths, gaps, strict=True)
    )
    return energy, dipole


def test_a_user_adds_a_pair_with_no_centre_of_symmetry(toy_path, tmp_path):
    rng = np.random.default_rng(0)
    u, axis = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in rng.normal(size=(2, 1500, 3)))
    separation = u / rng.uniform(1 / 16, 1 / 4.8, (1500, 1))
    rows = np.hstack([separation, axis, *two_site_model(separation, axis)])
    header = "Rx_bohr,Ry_bohr,Rz_bohr,nx,ny,nz,energy_cm-1,mu_x_au,mu_y_au,mu_z_au"
    points, molecules, out = (str(tmp_path / name) for name in ("points.csv", "molecules.toml", "XY-Ar.json"))
    np.savetxt(points, rows, delimiter=",", header=header, comments="")
    shutil.copy(toy_path.with_name("simulated_molecules_v1.toml"), molecules)
    with pytest.raises(SystemExit, match="0"):
        cli.main(
            [
                "fit",
                "XY-Ar",
                "--energies",
                points,
                "--dipoles",
                points,
                "--molecules",
                molecules,
                "--out",
                out,
            ]
        )
    errors = ciagen.load_surface(out).provenance["errors_on_points_left_out"]
    assert errors["energy_rms_where_negative_cm-1"] < 0.1
    assert errors["dipole_relative_rms_below_2000_cm-1"] < 0.01


def test_two_dozen_points_settle_a_pair_of_atoms(tmp_path):
    def energy(r):
        return 2.2e6 * np.exp(-1.9 * r) - 2.1e6 / r**6

    r = 1 / np.linspace(1 / 14, 1 / 3.2, 25)
    header = "Rx_bohr Ry_bohr Rz_bohr energy_cm-1"
    np.savetxt(tmp_path / "points.txt", np.c_[0 * r, 0 * r, r, energy(r)], header=header)
    pair = find_pair("He-Ar")
    samples = read_samples(tmp_path / "points.txt", pair, "energy")
    between = samples.geometries.at_distance(np.linspace(5, 12, 25))
    fitted = fit_surface(pair, samples, None, FitSettings())
    np.testing.assert_allclose(fitted.energy(between), energy(between.distance), atol=0.1)


def test_a_hole_is_put_behind_the_inner_radius(toy):
    isotropic = Angular("energy", 0, 0, 0)
    turned_over = Surface(toy.pair, {(isotropic, Radial(0, 4)): 100.0, (isotropic, Radial(0, 6)): -5.0}, 3.0)
    assert wall_height(turned_over) < 0
    # The maximum of 100 exp(2 d) - 5 exp(3 d), with d = 7 - R.
    assert safe_inner_radius(turned_over) == pytest.approx(7 - np.log(200 / 15), abs=0.05)


@pytest.mark.parametrize(
    ("pair", "header", "row", "complaint"),
    [
        ("N2-Ar", "Rx_A,Ry_A,Rz_A,nx,ny,nz,energy_cm-1", "0,0,7,0,0,1,-5", "named 'Rx_bohr'"),
        ("N2-Ar", "Rx_bohr,Ry_bohr,Rz_bohr,nx,ny,nz,energy_kcal", "0,0,7,0,0,1,-5", "named 'energy_cm-1'"),
        ("N2-Ar", "Rx_bohr,Ry_bohr,Rz_bohr,nx,ny,nz,energy_cm-1", "0,0,7,0,0,2,-5", "line 2: .* length 1"),
        ("N2-Ar", "Rx_bohr,Ry_bohr,Rz_bohr,n2x,n2y,n2z,energy_cm-1", "0,0,7,0,0,1,-5", "pair's order"),
        ("N2-N2", "Rx_bohr,Ry_bohr,Rz_bohr,nx,ny,nz,energy_cm-1", "0,0,7,0,0,1,-5", "orient neither"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, pair, header, row, complaint):
    (tmp_path / "points.csv").write_text(f"{header}\n{row}\n{row}\n")
    with pytest.raises(InputError, match=complaint):
        read_samples(tmp_path / "points.csv", find_pair(pair), "energy")


def test_the_stored_sample_of_molecules_opens(toy_path, tmp_path):
    sample = toy_path.with_name("simulated_molecules_v1.toml")
    assert find_pair("XY-Ar", sample).first.ranks(3) == [0, 1, 2, 3]
    for version, complaint in (("2", "Upgrade"), ('"1"', "no quotes")):
        (tmp_path / "other.toml").write_text(
            sample.read_text().replace("version = 1", f"version = {version}")
        )
        with pytest.raises(InputError, match=complaint):
            find_pair("XY-Ar", tmp_path / "other.toml")


def test_a_misspelt_molecule_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'CH4'"):
        find_pair("CH44-N2")


def left_out(surface, path, quantity):
    settings = FitSettings(**surface.provenance["settings"])
    return split_samples(read_samples(path, surface.pair, quantity, TURNED), settings)[1]


def test_built_in_energy_on_points_left_out(methane_nitrogen, reference_data):
    points = left_out(methane_nitrogen, reference_data / "ch4-n2" / "energies.csv", "energy")
    well = points.select(points.values[:, 0] < 0)
    assert np.sqrt(np.mean((methane_nitrogen.energy(well.geometries) - well.values[:, 0]) ** 2)) < 0.3


def test_built_in_dipole_on_points_left_out(methane_nitrogen, reference_data):
    points = left_out(methane_nitrogen, reference_data / "ch4-n2" / "dipoles.csv", "dipole")
    for nearest in range(6, 10):
        shell = points.select(np.floor(points.geometries.distance) == nearest)
        misfit = np.linalg.norm(methane_nitrogen.dipole(shell.geometries) - shell.values)
        assert misfit < 0.03 * np.linalg.norm(shell.values)


def test_second_virial_coefficient(methane_nitrogen, reference_data):
    temperature, published = np.loadtxt(reference_data / "ch4-n2" / "virial_published_surface.txt")[:61].T
    ours = ciagen.partial_partition_sums(methane_nitrogen, temperature)["second_virial_coefficient"]
    np.testing.assert_allclose(ours, published, atol=1)
