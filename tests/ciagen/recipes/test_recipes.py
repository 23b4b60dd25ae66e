import numpy as np
import pytest
from scipy.constants import Avogadro

from ciagen.common.errors import InputError
from ciagen.pair.geometries import Geometries, random_orientations, spread_orientations
from ciagen.pair.molecules import find_pair
from ciagen.pair.units import BOHR_CM, BOLTZMANN
from ciagen.recipes.site_potentials import METHANE, NITROGEN
from ciagen.recipes.surfaces import like_pair_surface
from ciagen.surfaces.fitting.sparse import SparseFit
from ciagen.surfaces.surface import Surface, load_surface
from ciagen.surfaces.terms import Radial, add_family, families


def scattered(pair, count, nearest=6.0, farthest=11.0):
    rng = np.random.default_rng(3)
    return random_orientations(pair, count, rng).at_distance(rng.uniform(nearest, farthest, count))


@pytest.mark.parametrize(
    ("name", "potential", "temperature", "measured"),
    [
        # Kaye and Laby's smoothing of measurements, B = 185.4 - 141.8 exp(88.7 K / T) cm3/mol.
        ("N2-N2", NITROGEN, 200.0, -35.5),
        ("N2-N2", NITROGEN, 300.0, -5.2),
        # The commonly quoted measured values; unconfirmed.
        ("CH4-CH4", METHANE, 200.0, -105.0),
        ("CH4-CH4", METHANE, 300.0, -42.2),
    ],
)
def test_published_potentials_give_the_measured_virial_coefficient(name, potential, temperature, measured):
    spread, inverse = spread_orientations(find_pair(name), 128), np.linspace(1 / 200, 1 / 4.8, 60)
    energies = np.array([potential.energy(spread.at_distance(1 / x)) for x in inverse])
    mayer = np.expm1(-energies / (BOLTZMANN * temperature)).mean(axis=1)
    volume = 4.8**3 / 3 - np.trapezoid(mayer / inverse**4, inverse)
    assert 2 * np.pi * volume * BOHR_CM**3 * Avogadro == pytest.approx(measured, abs=2)


@pytest.mark.parametrize(("name", "potential"), [("N2-N2", NITROGEN), ("CH4-CH4", METHANE)])
def test_built_in_surfaces_follow_their_potentials_and_their_recipes(name, potential):
    stored, remade = load_surface(name), like_pair_surface(name)
    at = scattered(stored.pair, 400, 6.5)
    at = at.select(potential.energy(at) < 0)
    assert np.std(stored.energy(at) - potential.energy(at)) < 0.5
    assert np.linalg.norm(stored.dipole(at) - remade.dipole(at)) < 1e-3 * np.linalg.norm(stored.dipole(at))


@pytest.mark.parametrize("name", ["N2-N2", "CH4-CH4"])
def test_exchanging_like_molecules_changes_nothing(name):
    surface = load_surface(name)
    at = scattered(surface.pair, 20)
    exchanged = Geometries(-at.separation, at.axes_b, at.axes_a)
    np.testing.assert_allclose(surface.dipole(exchanged), surface.dipole(at), atol=1e-10)


def test_the_sparse_fit_recovers_a_surface_from_fewer_values_than_terms():
    pair, terms = find_pair("H2-N2"), {}
    for family, size in zip(families(pair, True, 2, 0), (3e-3, -2e-3, 1e-3), strict=True):
        add_family(terms, family, Radial(0, 3), size)
    truth, at, elsewhere = Surface(pair, terms, 1.0), scattered(pair, 25), scattered(pair, 200)
    tolerance = np.exp(-1.5 * (at.distance - 7))
    noise = 1e-5 * tolerance[:, None] * np.random.default_rng(0).standard_normal((25, 3))
    radials = [Radial(0, k) for k in (2, 3, 4)]
    fit = SparseFit(pair, at, truth.dipole(at) + noise, tolerance, radials, (4, 4), 8)
    assert len(fit.terms()) > noise.size
    error = Surface(pair, fit.terms(), 1.0).dipole(elsewhere) - truth.dipole(elsewhere)
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(truth.dipole(elsewhere))
    assert 0.8 < np.std(fit.held_out_errors() / tolerance[:, None]) / 1e-5 < 3


def test_only_the_like_pairs_have_a_recipe():
    with pytest.raises(InputError, match="N2-N2"):
        like_pair_surface("N2-Ar")
