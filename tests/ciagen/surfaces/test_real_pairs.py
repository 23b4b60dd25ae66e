"""``ciagen fit`` on real pairs, its verdict, and the surfaces against measurement."""

import re

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator, CubicSpline

import ciagen
from ciagen import DataWarning, InputError, cli
from ciagen.common.files import data_path
from ciagen.formats.points import read_samples
from ciagen.pair.geometries import Samples, placed
from ciagen.pair.molecules import find_pair
from ciagen.pair.units import ABSORPTION_PREFACTOR, BOLTZMANN, HBAR, LOSCHMIDT_CM3
from ciagen.surfaces.fitting.procedure import FitSettings, fit_surface, with_constants_of
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.terms import evaluate

pytestmark = pytest.mark.filterwarnings("error::ciagen.DataWarning")
POINTS = [data_path("abinitio", name) for name in ("CO2-Ar.csv", "CO2-Ar_wall.csv")]
MONOMERS = data_path("abinitio", "CO2-Ar_monomers.toml")


def fit(pair, files, out, *options):
    tables = [word for file in files for word in ("--energies", file, "--dipoles", file)]
    with pytest.raises(SystemExit, match="0"):
        cli.main([*map(str, ["fit", pair, *tables, "--out", out, *options])])
    return ciagen.load_surface(out)


def measured(reference_data, name):
    return np.genfromtxt(reference_data / "pairs" / name, delimiter=",", skip_header=1)


@pytest.fixture(scope="module")
def carbon_dioxide_argon(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit") / "CO2-Ar.json"
    return fit("CO2-Ar", POINTS, out, "--monomers", MONOMERS, "--left-out", 0)


def test_co2_ar_has_the_moments_of_a_published_surface(carbon_dioxide_argon):
    # From Finenko's HAWAIIHYBRID: every state at 100 K, and all but the bound ones at 300 K.
    published = {"m0": [1.0332e-3, 3.64e-4], "m2": [0.5419, 0.6405]}
    moments = ciagen.phase_space_moments(carbon_dioxide_argon, [100, 300], orientations=32)
    for name, expected in published.items():
        np.testing.assert_allclose(
            moments[name] * (1 - moments[f"{name}_bound_share"] * [0, 1]), expected, 0.1
        )


@pytest.mark.slow
def test_co2_ar_absorbs_as_in_hitran(carbon_dioxide_argon, reference_data):
    wavenumber, expected = measured(reference_data, "CO2-Ar_2021_200K_points.csv")[1:, 2:].T
    quick = {"window": 20, "max_wavenumber": 150, "trajectories": 32768, "workers": 1, "progress": False}
    table = ciagen.compute_table(carbon_dioxide_argon, [200], **quick)
    ours = table["absorption"].sel(component="schofield", temperature=200, wavenumber=wavenumber)
    np.testing.assert_allclose(ours, expected, rtol=0.1)


def test_a_fit_prints_its_errors_and_how_to_raise_a_low_wall(tmp_path, capsys):
    surface = fit("CO2-Ar", POINTS[:1], tmp_path / "CO2-Ar.json", "--left-out", 0)
    error = surface.provenance["errors_by_cross_validation"]["dipole_relative_rms_below_1000_cm-1"]
    printed = capsys.readouterr().out
    assert re.search(rf"dipole below 1000 cm-1 +{error:.2%}\n", printed)
    assert "add points inside 5.0 bohr" in printed


def test_the_monomers_error_is_taken_out_of_the_points():
    pair, computed = find_pair("CO2-Ar"), find_pair("CO2-Ar", MONOMERS)
    far = placed(pair, [0, 30, 40], [0, 0, 1], None)
    own, wanted = (evaluate(long_range_terms(each), far, vector=True) for each in (computed, pair))
    assert np.linalg.norm(own) < 0.96 * np.linalg.norm(wanted)
    np.testing.assert_allclose(with_constants_of(pair, computed, Samples(far, own)).values, wanted, 1e-3)


@pytest.mark.parametrize(
    ("nearest", "farthest", "count"), [(3.5, 15.0, 40), (3.8, 10.0, 25), (3.0, 30.0, 200)]
)
def test_he_ar_moments_are_those_of_the_functions_that_were_sampled(nearest, farthest, count):
    def energy(r):  # Simulated, but much like the real potential.
        return 2.9e6 * np.exp(-1.63 * r - 0.0468 * r**2) - 2.06e6 / (r**6 + 3**6) - 3.6e7 / (r**8 + 4.5**8)

    def dipole(r):  # Buryak's function, which falls faster than any one exponential and changes sign.
        return np.exp(0.4729 - 0.401 * r - 0.1029 * r**2) - 148.55 / r**7

    pair, r = find_pair("He-Ar"), np.linspace(nearest, farthest, count)[:, None]
    at = placed(pair, r * [0, 0, 1], None, None)
    surface = fit_surface(pair, Samples(at, energy(r)), Samples(at, dipole(r) * [0, 0, 1]), FitSettings())
    assert not surface.provenance["doubts"]

    r, kt = np.linspace(3.5, 40, 5000), BOLTZMANN * np.array([[50.0], [300.0]])
    weight = ABSORPTION_PREFACTOR * LOSCHMIDT_CM3**2 * 4 * np.pi * r**2 * np.exp(-energy(r) / kt)
    speed = (np.gradient(dipole(r), r) ** 2 + 2 * (dipole(r) / r) ** 2) * kt / pair.reduced_mass * HBAR**2
    moments = ciagen.phase_space_moments(surface, [50, 300], orientations=1)
    np.testing.assert_allclose(moments["m0"], np.trapezoid(weight * dipole(r) ** 2, r), rtol=0.015)
    np.testing.assert_allclose(moments["m2"], np.trapezoid(weight * speed, r), rtol=0.015)


def test_n2_ar_is_fitted_from_a_table_in_r_and_theta(reference_data, tmp_path):
    points = reference_data / "pairs" / "N2-Ar_ab_initio.csv"
    surface = fit("N2-Ar", [points], tmp_path / "N2-Ar.json", "--dipole-frame", "molecule-x")
    # Two of its rows, at 7 bohr.
    at = surface.geometries([[7, 0, 0], [0, 7, 0]], first=[1, 0, 0])
    np.testing.assert_allclose(surface.energy(at), [106.56, -99.64], atol=0.3)
    np.testing.assert_allclose(surface.dipole(at), [[-0.02151, 0, 0], [0, 0.00571, 0]], atol=5e-5)

    # M0 straight from the table's grid: splines in R, and an even series in the angle.
    rows = measured(reference_data, points.name)
    rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))].reshape(8, -1, 5)
    r, (cosine, weight) = np.linspace(4.75, 30, 1000), np.polynomial.legendre.leggauss(32)
    grid = CubicSpline(rows[0, :, 0], rows[..., 2:], axis=1)(r)
    energy, square = (
        BarycentricInterpolator(np.cos(np.radians(rows[:, 0, 1])) ** 2, each)(cosine**2)
        for each in (grid[..., 0], np.sum(grid[..., 1:] ** 2, axis=-1))
    )
    shells = 2 * np.pi * r**2 * (weight @ (square * np.exp(-energy / (BOLTZMANN * 200))))
    direct = ABSORPTION_PREFACTOR * LOSCHMIDT_CM3**2 * np.trapezoid(shells, r)
    assert ciagen.phase_space_moments(surface, 200, 32)["m0"].item() == pytest.approx(direct, rel=0.01)


@pytest.mark.parametrize(
    ("spoil", "settings", "complaint"),
    [
        (lambda e, d: (e, d), {"energy_ranks": (2, 0)}, "held-out energies"),
        (lambda e, d: (e, d), {"dipole_ranks": (0, 0)}, "held-out dipoles"),
        (lambda e, d: (e, d._replace(values=-d.values)), {}, r"are -0.9\d times"),
        (lambda e, d: (e, d._replace(values=2.54 * d.values)), {}, r"are 2.\d+ times"),
        (lambda e, d: (e, d.select(e.values[:, 0] < 0)), {}, "no dipole lies on the wall"),
        (lambda e, d: (e._replace(values=e.values + 300), d), {}, "interaction energies"),
    ],
)
def test_a_poor_fit_says_so_whenever_it_is_loaded(tmp_path, spoil, settings, complaint):
    pair = find_pair("CO2-Ar")
    points = (
        Samples.joined([read_samples(file, pair, kind) for file in POINTS]) for kind in ("energy", "dipole")
    )
    fit_surface(pair, *spoil(*points), FitSettings(**settings, plainest=True)).save(tmp_path / "poor.json")
    with pytest.warns(DataWarning) as caught:
        ciagen.load_surface(tmp_path / "poor.json")
    assert any(re.search(f"poor fit: .*{complaint}", str(each.message)) for each in caught)


def test_orientations_must_suit_the_molecules(methane_nitrogen):
    for wrong in ({"first": [0, 0, 1]}, {"second": [0, 0, 0]}, {"second": [[0, 0, 1]] * 3}):
        with pytest.raises(InputError):
            methane_nitrogen.geometries([[0, 0, 7], [0, 0, 8]], **wrong)


def test_he_ar_points_give_one_surface_whichever_are_left_out(tmp_path):
    points = [data_path("abinitio", "He-Ar.csv")]
    one, other = (
        ciagen.phase_space_moments(fit("He-Ar", points, tmp_path / "He-Ar.json", "--seed", seed), 295, 1)
        for seed in (0, 1)
    )
    np.testing.assert_allclose([one.m0, one.m2], [other.m0, other.m2], rtol=2e-3)


def test_the_cold_virial_coefficient_of_nitrogen_needs_its_quantum_correction():
    # Ewing and Trusler 1992, Physica A 184, 415, from the speed of sound at 75 K.
    sums = ciagen.partial_partition_sums(ciagen.load_surface("N2-N2"), 75, orientations=256)
    assert sums["second_virial_coefficient_quantum"].item() == pytest.approx(-276.1, abs=2.5)
    assert sums["second_virial_coefficient"].item() < -282


@pytest.mark.slow
@pytest.mark.parametrize(("pair", "median"), [("N2-N2", 1.0), ("CH4-CH4", 1.5), ("CH4-N2", 3.0)])
def test_virial_coefficients_are_near_the_measured_ones(reference_data, pair, median):
    path = reference_data / "pairs" / f"virial_{pair}.csv"
    temperature, value = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), encoding="utf-8").T
    within = temperature <= 400
    sums = ciagen.partial_partition_sums(ciagen.load_surface(pair), temperature[within], orientations=256)
    assert np.median(abs(sums["second_virial_coefficient_quantum"] - value[within])) < median
