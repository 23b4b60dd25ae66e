"""The quantum correction and the sum rules, against exact results and independent calculations."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

import ciagen
from ciagen.pair.geometries import Geometries, quadrature_orientations
from ciagen.pair.molecules import Molecule, Pair, find_pair
from ciagen.pair.units import BOLTZMANN, HBAR
from ciagen.spectra.moments import MOMENT_PREFACTOR, sum_rule_integrals, sum_rules
from ciagen.spectra.quantum import factor, rotation
from ciagen.spectra.quantum.angular import clebsch_gordan, radial_dipoles, step_share
from ciagen.surfaces.surface import Surface
from ciagen.surfaces.terms import Radial, add_family, families

METHANE, NITROGEN = find_pair("CH4-N2").first, find_pair("CH4-N2").second
POLAR = Molecule(
    name="AB",
    shape="linear",
    mass_u=28,
    rotational_constant_cm1=2,
    atoms=[("C", 0, 0, -1.2), ("O", 0, 0, 0.9)],
)
OCTAHEDRAL = Molecule(
    name="SF6",
    shape="octahedral",
    mass_u=146,
    rotational_constant_cm1=0.09,
    atoms=[("F", *row) for row in np.r_[3 * np.eye(3), -3 * np.eye(3)]],
)
KELVIN = 60.0


def with_masses(surface, first, second):
    molecules = zip((surface.pair.first, surface.pair.second), (first, second), strict=True)
    first, second = (molecule.model_copy(update={"mass_u": mass}) for molecule, mass in molecules)
    return replace(surface, pair=Pair(first=first, second=second))


def with_random_dipole(surface, first, second):
    pair, rng = Pair(first=first, second=second), np.random.default_rng(0)
    terms = {key: value for key, value in surface.terms.items() if key[0].part == "energy"}
    for family in families(pair, True, 4, 4):
        add_family(terms, family, Radial(0, 3), 1e-3 * rng.normal())
    return Surface(pair, terms, surface.inner_radius)


@pytest.fixture(scope="module")
def light(toy):
    return with_masses(toy, 4.0, 40.0)


@pytest.fixture(scope="module")
def exact_lines(light):
    """Every line of the atom pair in a sphere, by finite differences: cm-1, and cm-2 amagat-2."""
    step, mass = 0.04, light.pair.reduced_mass
    r = np.arange(4.3, 36, step)
    at = Geometries(np.outer(r, [0, 0, 1.0]), *np.tile([0, 0, 1.0], (2, len(r), 1, 1)))
    energy, dipole, hop = light.energy(at), light.dipole(at)[:, 2], HBAR**2 / (2 * mass * step**2)
    states = [
        eigh_tridiagonal(
            2 * hop + energy + hop * step**2 * n * (n + 1) / r**2,
            np.full(len(r) - 1, -hop),
            select="v",
            select_range=(-100, 1200),
        )
        for n in range(45)
    ]

    def at_temperature(kelvin):
        thermal, positions, strengths = BOLTZMANN * kelvin, [], []
        for n, ((low, left), (high, right)) in enumerate(pairwise(states)):
            positions.append(np.abs(high - low[:, None]).ravel())
            populations = np.abs(np.exp(-low / thermal)[:, None] - np.exp(-high / thermal))
            strengths.append(((n + 1) * populations * (left.T * dipole @ right) ** 2).ravel())
        positions, volume = np.concatenate(positions), (2 * np.pi * HBAR**2 / (mass * thermal)) ** 1.5
        return positions, MOMENT_PREFACTOR * volume * positions * np.concatenate(strengths)

    return at_temperature


@pytest.mark.parametrize("kelvin", [30, 100])
def test_the_sum_rules_of_an_atom_pair_are_those_of_its_exact_lines(light, exact_lines, kelvin):
    """The well lowers them in the cold and the wall raises them in the warm. Near 55 K the two cancel."""
    positions, strengths = exact_lines(kelvin)
    exact = strengths @ (1 / np.tanh(positions / (2 * BOLTZMANN * kelvin)) / positions), strengths.sum()
    rules = sum_rules(light, kelvin, 2)
    for name, value in zip(("m0", "m1"), exact, strict=True):
        assert rules[name].item() == pytest.approx(value, rel=0.006)
        assert abs(rules[name] - value) < 0.4 * abs(rules[f"{name}_classical"] - value)


@pytest.mark.slow
def test_the_path_integral_supplies_the_higher_orders(light, exact_lines):
    positions, strengths = exact_lines(20)
    exact = strengths @ (1 / np.tanh(positions / (2 * BOLTZMANN * 20)) / positions), strengths.sum()
    leading, whole = sum_rules(light, 20, 2), sum_rules(light, 20, 16384, all_orders=True)
    for name, value in zip(("m0", "m1"), exact, strict=True):
        assert leading[name].item() != pytest.approx(value, rel=0.06)
        assert whole[name].item() == pytest.approx(value, rel=0.02)


@pytest.mark.slow
def test_the_correction_is_exact_for_an_atom_pair(light, exact_lines):
    table = ciagen.compute_table(
        light, [KELVIN], precision=0.008, correction="quantum", max_wavenumber=340, window=20, outer_radius=20
    )
    centres, (positions, strengths) = np.arange(30.0, 300, 40)[:, None], exact_lines(KELVIN)
    exact = np.exp(-0.5 * ((positions - centres) / 10) ** 2) @ strengths
    found = table["absorption"][:, 0] * ciagen.AMAGAT_SQUARED
    cells = np.exp(-0.5 * ((table["wavenumber"].values - centres) / 10) ** 2)
    np.testing.assert_allclose(cells @ found.sel(component="quantum").values, exact, rtol=0.025)
    assert (cells @ found.sel(component="schofield").values / exact).max() > 1.3
    assert not table["quantum_reference_spread"].any()


def test_rotation_enters_the_sum_rules_as_in_a_rotors_exact_density(toy):
    """A very heavy linear rotor, whose only quantum motion is its libration."""
    rotor = NITROGEN.model_copy(update={"mass_u": 1e9})
    pair = Pair(first=rotor, second=toy.pair.second.model_copy(update={"mass_u": 1e9}))
    terms = dict(toy.terms)
    add_family(terms, families(pair, False, 2, 0)[-1], Radial(12, 0), 160.0)
    surface, thermal = Surface(pair, terms, toy.inner_radius), BOLTZMANN * KELVIN
    r, (x, weights) = np.arange(4.5, 16, 0.05), np.polynomial.legendre.leggauss(40)
    isotropic, exact, classical = 40 * (7 / r) ** 12 - 80 * (7 / r) ** 6, 0, 0
    aligning = 160 * (7 / r[:, None]) ** 12 * x**2
    j = np.arange(26)
    for m in range(-20, 21):
        ranks = j[j >= abs(m)]
        harmonics = np.array([rotation.legendre(n, m, x) for n in ranks.tolist()]) * np.sqrt(weights / 2)
        matrices = np.einsum("ix,rx,jx->rij", harmonics, aligning, harmonics, optimize=True)
        levels = np.linalg.eigvalsh(matrices + np.diag(rotor.rotational_constant_cm1 * ranks * (ranks + 1)))
        exact += np.exp(-levels / thermal).sum(axis=1)
    exact /= (2 * j + 1) @ np.exp(-rotor.rotational_constant_cm1 * j * (j + 1) / thermal)
    classical = np.exp(-aligning / thermal) @ weights / 2
    absorbing = r**2 * np.exp(-isotropic / thermal - 3 * r)
    rules = sum_rules(surface, KELVIN, 256)
    expected = absorbing @ exact / (absorbing @ classical) - 1
    assert expected < -0.03
    assert (rules["m0"] / rules["m0_classical"]).item() - 1 == pytest.approx(expected, rel=0.15)
    rules = sum_rules(surface, KELVIN, 2048, all_orders=True)
    assert (rules["m0"] / rules["m0_classical"]).item() - 1 == pytest.approx(expected, rel=0.04)


def test_the_correction_vanishes_as_the_square_of_hbar(toy):
    """Masses s^2 times larger are the same classical motion, s times slower, with hbar s times smaller."""
    rotor, logarithms = NITROGEN.model_copy(update={"mass_u": 4.0}), []
    surface = with_random_dipole(toy, rotor, toy.pair.second)
    for s in (1, 2):
        slow = rotor.model_copy(update={"mass_u": 4.0 * s**2, "rotational_constant_cm1": 2.0 / s**2})
        pair = Pair(first=slow, second=toy.pair.second.model_copy(update={"mass_u": 4.0 * s**2}))
        wavenumber = np.array([100.0, 200, 300]) / s
        logarithms.append(
            factor.IsotropicPair(replace(surface, pair=pair)).log_factor("mean force", 150, wavenumber)
        )
    assert (logarithms[0] < -0.05).all()
    np.testing.assert_allclose(4 * logarithms[1], logarithms[0], rtol=0.15)


@pytest.mark.slow
def test_the_classical_side_is_what_trajectories_give_on_an_isotropic_potential(toy):
    surface = with_random_dipole(toy, METHANE, NITROGEN)
    table = ciagen.compute_table(
        surface, [100], precision=0.02, max_wavenumber=600, window=20, outer_radius=20
    )
    nu = table["wavenumber"].values
    spectral = factor.IsotropicPair(surface).spectra("mean energy", 100, 600)[0][: len(nu)]
    expected = MOMENT_PREFACTOR * nu * -np.expm1(-nu / (BOLTZMANN * 100)) * spectral
    found = table["absorption"].sel(component="classical")[0].values * ciagen.AMAGAT_SQUARED
    np.testing.assert_allclose(*(k[:600].reshape(-1, 40).sum(axis=1) for k in (found, expected)), rtol=0.04)


@pytest.mark.parametrize("molecules", [(METHANE, NITROGEN), (METHANE, METHANE), (POLAR, OCTAHEDRAL)])
def test_the_components_hold_the_whole_dipole(toy, molecules):
    surface = with_random_dipole(toy, *molecules)
    at = quadrature_orientations(surface.pair, 2**15, 0).at_distance(7.0)
    squares = sum(each.item() ** 2 for each in radial_dipoles(surface, np.array([7.0])).values())
    assert squares == pytest.approx(np.mean(np.sum(surface.dipole(at) ** 2, axis=1)), rel=0.01)


def test_step_shares_are_squared_clebsch_gordan_coefficients():
    for start, rank, end in np.ndindex(9, 5, 14):
        assert step_share(start, rank, end) == pytest.approx(clebsch_gordan(start, rank, end) ** 2)


@pytest.mark.parametrize(("molecule", "rank"), [(NITROGEN, 2), (POLAR, 1), (METHANE, 3), (METHANE, 4)])
def test_rotors_have_their_exact_moments(molecule, rank):
    recoil, thermal = molecule.rotational_constant_cm1 * rank * (rank + 1), BOLTZMANN * 80
    quantum, classical = (
        lines(molecule, rank, 80) for lines in (rotation.quantum_lines, rotation.classical_lines)
    )
    assert quantum.strengths @ quantum.positions == pytest.approx(recoil)
    assert quantum.strengths @ np.exp(-quantum.positions / thermal) == pytest.approx(1, rel=1e-4)
    assert classical.strengths @ classical.positions**2 == pytest.approx(2 * recoil * thermal)


def test_methanes_lowest_levels_have_their_known_spin_weights():
    """J = 0 has the weight 5 and J = 1 has 3 x 3, so J = 1 holds 9/5 times the Boltzmann factor."""
    lines, constant = rotation.quantum_lines(METHANE, 3, 1.0, top_spins=True), METHANE.rotational_constant_cm1
    from_zero = lines.strengths[np.isclose(lines.positions, 12 * constant)].sum()
    assert (1 - from_zero) / from_zero == pytest.approx(1.8 * np.exp(-2 * constant / BOLTZMANN), rel=1e-3)


def test_a_short_table_has_its_wing_continued_or_is_not_judged():
    def integral(end):
        nu = np.arange(end + 1.0)
        return sum_rule_integrals(nu, (nu**2 * np.exp(-nu / 50))[None], np.array([100.0]))[1].item()

    assert integral(320) / ciagen.AMAGAT_SQUARED == pytest.approx(2 * 50**3, rel=0.01)
    assert np.isnan(integral(150))


@pytest.mark.parametrize("temperature", [0, -5, np.nan, [[80, 90]]])
def test_impossible_temperatures_are_refused(toy, temperature):
    with pytest.raises(ciagen.InputError, match="above 0 K"):
        sum_rules(toy, temperature)
