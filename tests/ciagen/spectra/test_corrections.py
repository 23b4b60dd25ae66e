"""Quantum corrections, transforms and smoothing against closed forms and the authors' program."""

import numpy as np
import pytest
from scipy import constants
from scipy.interpolate import CubicSpline

import ciagen
from ciagen.estimators.paper.correlation import spectral_function
from ciagen.pair.units import BOHR_CM, BOLTZMANN, HBAR, LIGHT_CM_PER_PS, LOSCHMIDT_CM3
from ciagen.spectra import gridding
from ciagen.spectra.corrections import TIME_SHIFTS, absorption, time_shifted
from ciagen.spectra.moments import MOMENT_PREFACTOR

GRID = np.arange(0, 1536.5, 0.5)
AT = np.arange(0, 1601, 20)


@pytest.mark.parametrize("correction", TIME_SHIFTS)
def test_a_lorentzian_correlation_has_a_closed_form_far_into_the_wing(correction):
    tau, shift = 1 / 45, TIME_SHIFTS[correction] / (BOLTZMANN * 70)
    longer = np.hypot(tau, shift)
    expected = longer / tau * np.exp(-longer * GRID[AT])
    np.testing.assert_allclose(time_shifted(GRID, np.exp(-tau * GRID), shift, AT), expected, rtol=1e-4)


def test_a_gaussian_correlation_is_left_alone():
    gaussian = np.exp(-((GRID / 200) ** 2))
    np.testing.assert_allclose(time_shifted(GRID, gaussian, 0.005, AT), gaussian[AT], rtol=1e-4)


def helium_argon(reference_data, name, correction, reshape=lambda time, correlation: correlation):
    """Wavenumbers, and our absorption over that of the authors' program."""
    time, correlation = np.loadtxt(reference_data / "he-ar" / "correlation_1000K.txt").T
    wavenumber, expected = np.loadtxt(reference_data / "he-ar" / f"alpha_{name}_1000K.txt")[1:].T
    time = time * constants.value("atomic unit of time") * 1e12
    spectral = spectral_function(reshape(time, correlation) / (BOHR_CM / 100) ** 3, time[1])
    grid = np.arange(len(time)) / (2 * LIGHT_CM_PER_PS * time[-1])
    at = np.rint(wavenumber / grid[1]).astype(int)
    return wavenumber, absorption(grid, spectral, 1000, correction, at) * LOSCHMIDT_CM3**2 / expected


def test_schofield_matches_the_authors_program(reference_data):
    np.testing.assert_allclose(helium_argon(reference_data, "D3", "schofield")[1], 1, rtol=1e-3)


def test_egelstaff_matches_the_authors_program_until_their_spline_shows(reference_data):
    wavenumber, ratio = helium_argon(reference_data, "D4a", "egelstaff")
    np.testing.assert_allclose(ratio[wavenumber < 790], 1, rtol=1e-3)

    # Further out their result falls through zero. A natural spline, which wrongly has no curvature at t = 0,
    # reproduces that, so the difference is in their interpolation and not in the correction.
    def shifted_by_natural_spline(time, correlation):
        spline, shift = CubicSpline(time, correlation, bc_type="natural"), HBAR / (2 * BOLTZMANN * 1000)
        return spline(np.hypot(time, shift)) * correlation[0] / spline(shift)

    wavenumber, ratio = helium_argon(reference_data, "D4a", "schofield", shifted_by_natural_spline)
    np.testing.assert_allclose(ratio[wavenumber < 1480], 1, rtol=1e-3)


def test_a_plateau_counts_in_the_area_and_rings_nowhere():
    time = np.arange(2049) * 0.01
    plain, lifted = (spectral_function(np.exp(-(time**2)) + plateau, 0.01) for plateau in (0, 0.3))
    step = 1 / (2 * LIGHT_CM_PER_PS * time[-1])
    np.testing.assert_allclose(lifted[1:], plain[1:], atol=1e-14)
    assert 2 * np.trapezoid(lifted, dx=step) == pytest.approx(1.3)
    expected = LIGHT_CM_PER_PS * np.sqrt(np.pi) * np.exp(-((np.arange(20) * step / HBAR) ** 2) / 4)
    np.testing.assert_allclose(plain[:20], expected, rtol=0.02)


def test_symmetrising_a_corrected_spectrum_gives_the_classical_moments():
    width, everywhere = 80.0, np.arange(len(GRID))
    gaussian = np.exp(-0.5 * (GRID / width) ** 2) / (width * np.sqrt(2 * np.pi))
    expected = MOMENT_PREFACTOR, MOMENT_PREFACTOR * width**2
    for correction, symmetrize in (("schofield", True), ("classical", False)):
        spectrum = absorption(GRID, gaussian, 150, correction, everywhere)
        assert ciagen.spectral_moments(GRID[::-1], spectrum[::-1], 150, symmetrize) == pytest.approx(expected)


def test_smoothing_keeps_parabolas_and_wings_and_lowers_noise():
    points = np.arange(1.0, 800)
    smooth = gridding.smoothing_matrix(GRID, points)
    np.testing.assert_allclose(smooth @ GRID**2, points**2, rtol=1e-9)
    np.testing.assert_allclose(smooth @ np.exp(-GRID / 40), np.exp(-points / 40), rtol=1e-3)
    assert np.linalg.norm(smooth[300:], axis=1).max() < 0.25


def test_cell_means_of_a_ramp():
    np.testing.assert_allclose(gridding.cell_matrix(GRID, 100) @ GRID, [10, 30, 50, 70, 90])
