import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ciagen.cli.tables import hydrogen as command
from ciagen.common.errors import InputError
from ciagen.common.files import data_path
from ciagen.formats.netcdf import read_dataset
from ciagen.pair.molecules import find_pair
from ciagen.pair.units import BOLTZMANN, DALTON, HBAR
from ciagen.recipes.surfaces import hydrogen_surface
from ciagen.spectra.hydrogen import RANKS, TiltedSurface, hydrogen_table
from ciagen.spectra.moments import sum_rule_integrals, sum_rules
from ciagen.spectra.quantum import rotation, translation
from ciagen.spectra.quantum.angular import Component, OrientationGrid, clebsch_gordan, components
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.surface import Surface


@pytest.fixture(scope="module")
def surface():
    return hydrogen_surface()


@pytest.fixture(scope="module")
def built_in():
    return read_dataset(data_path("cia", "H2-N2.nc"), "cia_table")


def nitrogen(constant):
    return rotation.Rotor(constant * np.arange(120) * np.arange(1.0, 121), (6, 3))


def test_clebsch_gordan_coefficients_match_the_tables_and_are_complete():
    assert clebsch_gordan(1, 1, 2) == pytest.approx(np.sqrt(2 / 3))
    assert clebsch_gordan(1, 1, 0) == pytest.approx(-np.sqrt(1 / 3))
    assert clebsch_gordan(2, 1, 1, 1, 0) == pytest.approx(-np.sqrt(3 / 10))
    assert sum(clebsch_gordan(150, 5, j) ** 2 for j in range(145, 156)) == pytest.approx(1)


def test_the_dipole_harmonics_are_orthonormal():
    grid = OrientationGrid()
    functions = [grid.harmonic(c) * np.sqrt(grid.weights)[..., None] for r in RANKS for c in components(*r)]
    rows = np.reshape(functions, (len(functions), -1))
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-12)


def test_quadrupole_induction_has_its_textbook_coefficient():
    pair, grid = find_pair("H2-N2"), OrientationGrid()
    dipole = Surface(pair, long_range_terms(pair, 4), 1.0).dipole(grid.geometries(np.array([10.0])))
    found = np.sum(
        dipole.reshape(*grid.shape, 3) * grid.harmonic(Component(2, 0, 2, 3)) * grid.weights[..., None]
    )
    assert found == pytest.approx(np.sqrt(3) * pair.first.quadrupole * pair.second.polarizability / 1e4)


def test_lines_and_para_fraction():
    cold = rotation.PARA.lines(2, 40.0)
    assert cold.positions[cold.strengths.argmax()] == pytest.approx(354.37, abs=0.01)
    for rotor, rank in itertools.product((rotation.PARA, rotation.ORTHO, nitrogen(2.0)), (0, 2)):
        assert rotor.lines(rank, 300.0).strengths.sum() == pytest.approx(1, abs=1e-4)
    assert rotation.equilibrium_para_fraction(77.0) == pytest.approx(0.5, abs=0.01)
    assert rotation.equilibrium_para_fraction(400.0) == pytest.approx(0.25, abs=0.001)


def test_a_profile_obeys_the_first_two_sum_rules():
    """Against the Wigner-Kirkwood pair distribution, which needs no wave functions."""
    mass, temperature, rank = 1.88 * DALTON, 150.0, 3
    thermal = BOLTZMANN * temperature

    def potential(r):
        return 45 * ((7.2 / r) ** 12 - 2 * (7.2 / r) ** 6)

    radii, shift = np.arange(3.8, 61, 0.02), 0.5 * np.arange(2400)
    basis, rows = translation.radial_basis(radii, radii[None] ** -4.0, np.ones_like(radii), 40.0)
    collision = translation.Collision(
        CubicSpline(radii, potential(radii)), basis, 40.0, mass, temperature, rank, 0.5, 2400
    )
    profile = (
        translation.quantum_profiles(collision, 60.0)[rank] @ rows[0] @ rows[0] * np.exp(shift / thermal / 2)
    )

    r = np.linspace(4, 60, 20000)
    slope = np.gradient(potential(r), r)
    quantum = (
        HBAR**2 / (24 * mass * thermal**2) * (slope**2 / thermal - 2 * np.gradient(slope, r) - 4 * slope / r)
    )
    pairs = 4 * np.pi * r**2 * np.exp(-potential(r) / thermal) * (1 + quantum)
    assert np.trapezoid(profile * (1 + np.exp(-shift / thermal)), shift) == pytest.approx(
        np.trapezoid(pairs * r**-8, r), rel=0.01, abs=0
    )
    assert np.trapezoid(shift * profile * -np.expm1(-shift / thermal), shift) == pytest.approx(
        HBAR**2 / (2 * mass) * (16 + rank * (rank + 1)) * np.trapezoid(pairs * r**-10, r), rel=0.015, abs=0
    )


def test_the_reduction_keeps_the_zeroth_moment_of_the_anisotropic_surface(surface):
    radii, thermal, grid = np.array([5.8, 6.5, 8.0]), BOLTZMANN * 80, OrientationGrid(12)
    tilted, reduced = TiltedSurface(surface, radii), 0
    for tilt, weight in enumerate(tilted.tilt_weights):
        potential, (start, later) = tilted.at(tilt, 80.0, nitrogen(0.2))
        reduced += weight * np.exp(-potential / thermal) * np.sum(start * later, axis=0)

    at = grid.geometries(radii)
    exact = np.exp(-surface.energy(at) / thermal) * np.sum(surface.dipole(at) ** 2, axis=1)
    np.testing.assert_allclose(reduced, exact.reshape(3, -1) @ grid.weights.ravel(), rtol=0.01)


def test_the_built_in_table_obeys_the_sum_rules(surface, built_in):
    table = built_in.sel(temperature=[70.0, 120, 400], component="equilibrium")
    found = sum_rule_integrals(table.wavenumber.values, table.absorption.values, table.temperature.values)
    exact = sum_rules(surface, table.temperature, all_orders=True)
    np.testing.assert_allclose(found, [exact["m0"], exact["m1"]], rtol=0.04)
    np.testing.assert_allclose(found[0, 1:], exact["m0"][1:], rtol=0.02)
    np.testing.assert_allclose(
        [table["m0_ratio"], table["m1_ratio"]], found / [exact["m0"], exact["m1"]], 0.01
    )


def test_susceptibility_has_its_classical_and_ground_state_limits():
    assert nitrogen(2.0).susceptibility(300.0) * BOLTZMANN * 300 == pytest.approx(1, abs=0.02)
    assert rotation.PARA.susceptibility(40.0) == pytest.approx(2 / 354.373, rel=0.001)


@pytest.mark.slow
def test_the_built_in_table_is_what_the_code_computes(surface, built_in):
    """90 K lies between the temperatures of the built-in profiles, so this checks their interpolation too."""
    direct = hydrogen_table(surface, [90.0]).absorption[:, 0, 5:1000]
    np.testing.assert_allclose(built_in.absorption.sel(temperature=90)[:, 5:1000], direct, rtol=0.03)


def test_each_spin_isomer_shows_its_own_line(built_in):
    cold = built_in.absorption.sel(temperature=70)
    assert abs(cold.sel(component="para").idxmax() - 354) < 20
    assert abs(cold.sel(component="ortho").idxmax() - 587) < 20
    assert (built_in.absorption[..., 1:] > 0).all()


@pytest.mark.parametrize("temperature", ["10", "300:900:100", "nan"])
def test_temperatures_out_of_range_are_refused(tmp_path, temperature):
    with pytest.raises(InputError, match="40 to 500 K"):
        command.hydrogen(tmp_path / "table.nc", [temperature])
