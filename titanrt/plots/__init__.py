"""Figures of spectra and fits. Each function returns a matplotlib figure."""

from titanrt.plots.archive import coverage
from titanrt.plots.cia import absorption, moments
from titanrt.plots.fits import best_fit, contribution, corner, kernels, profile
from titanrt.plots.series import temperature_section
from titanrt.plots.spectra import optical_depth, spectrum
from titanrt.plots.style import note

__all__ = [
    "absorption",
    "best_fit",
    "contribution",
    "corner",
    "coverage",
    "kernels",
    "moments",
    "note",
    "optical_depth",
    "profile",
    "spectrum",
    "temperature_section",
]
