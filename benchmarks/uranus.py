"""Temperatures from 37 measured Voyager spectra of Uranus, beside those published with NEMESIS.

python benchmarks/uranus.py REFERENCE_DATA [FIGURE.png]
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ciagen
import titanrt
from titanrt.atmosphere.bodies import find_body
from titanrt.plots import style

LEVELS = np.array([400, 200, 100, 70])  # mbar
HELIUM, HELIUM_ERROR = 0.152, 0.033  # Conrath et al. 1987, doi 10.1029/JA092iA13p15003
SETTINGS = {"range": (200, 400), "degrade": 0, "parameters": {"temperature": {"sigma": 3}}}


def at_levels(pressure, profiles):
    """On (profile, level), from profiles on pressures in Pa that fall."""
    return np.array([np.interp(-np.log(100 * LEVELS), -np.log(pressure), each) for each in profiles])


def retrieved(folder, spectra, pressure, prior, helium=HELIUM, hydrogen="H2-H2_equilibrium_dimers.csv"):
    """The temperatures and their errors at the four levels, and the results."""
    body = find_body("Uranus")
    gases = {"H2": 1 - helium, "He": helium}
    air = titanrt.Atmosphere(pressure, prior, gases, radius=body.radius, gravity=body.gravity)
    tables = [ciagen.read_table(folder / name) for name in (hydrogen, "H2-He_equilibrium.csv")]
    model = titanrt.Model(air, tables)
    results = [titanrt.retrieve(model, spectrum, **SETTINGS) for spectrum in spectra]
    found = (
        at_levels(model.atmosphere.pressure, [result.dataset[name].values for result in results])
        for name in ("temperature", "temperature_error")
    )
    return *found, results


def draw(latitude, ours, error, published, path):
    figure, axes = plt.subplots(2, 2, figsize=(8, 5), sharex=True, layout="constrained")
    for ax, mbar, mine, sigma, theirs in zip(axes.flat, LEVELS, ours.T, error.T, published.T, strict=True):
        ax.fill_between(latitude, mine - sigma, mine + sigma, color=style.COLOURS[0], alpha=0.2, lw=0)
        ax.plot(latitude, mine, color=style.COLOURS[0], label="titanrt, 68 %")
        ax.plot(latitude, theirs, "o", color=style.COLOURS[1], ms=3, label="NEMESIS, published")
        ax.axhline(theirs.mean(), color=style.GREY, ls="--", lw=1, label="prior: the published mean")
        ax.set(title=f"{mbar} mbar", xticks=range(-90, 91, 30))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("Latitude on Uranus (degrees)", fontsize="medium")
    figure.supylabel("Temperature (K)", fontsize="medium")
    figure.savefig(path, dpi=90)


def main(reference, figure=None):
    def row(label, values):
        print(f"{label:48}" + "".join(f"{value:7.2f}" for value in values))

    folder = Path(reference, "uranus")
    pressure = 101325 * np.loadtxt(folder / "ura_press.csv")
    profiles, para = (np.loadtxt(folder / f"ura_{n}.csv", delimiter=",").T for n in ("temp", "fparadiseqm"))
    spectra = [titanrt.read_spectrum(path, body="Uranus")[0] for path in folder.glob("spectra/*.spx")]
    spectra.sort(key=lambda spectrum: spectrum.latitude)
    published, inputs = at_levels(pressure, profiles), (folder, spectra, pressure, profiles.mean(axis=0))
    ours, error, results = retrieved(*inputs)
    difference = ours - published

    chi_square = np.median([result.summary()["chi_square_per_channel"] for result in results])
    converged, good = (sum(getattr(result, name) for result in results) for name in ("converged", "good_fit"))
    print(f"{converged} of {len(results)} converged and {good} are good; median chi-square {chi_square:.2f}.")
    data = [result.dataset for result in results]
    misfit = np.array([(each["observed"] - each["best_fit"]) / each["error"] for each in data])
    common = np.mean(misfit.mean(axis=0) ** 2) / np.mean(misfit**2)
    print(
        f"Residuals are {misfit.std():.2f} times the stated errors; all latitudes share {common:.0%} of them."
    )
    row("mbar", LEVELS)
    row("titanrt minus NEMESIS: standard deviation (K)", difference.std(axis=0))
    row("  mean (K)", difference.mean(axis=0))
    row("the prior minus NEMESIS: standard deviation (K)", published.std(axis=0))
    row("titanrt's median error (K)", np.median(error, axis=0))
    pairs = zip(difference.T, at_levels(pressure, para).T, strict=True)
    row("correlation with the published para-H2 anomaly", [np.corrcoef(*pair)[0, 1] for pair in pairs])
    variants = {
        "without dimers": {"hydrogen": "H2-H2_equilibrium.csv"},
        f"with {HELIUM_ERROR} more helium": {"helium": HELIUM + HELIUM_ERROR},
    }
    for label, change in variants.items():
        row(f"mean change {label} (K)", (retrieved(*inputs, **change)[0] - ours).mean(axis=0))
    if figure:
        draw([spectrum.latitude for spectrum in spectra], ours, error, published, figure)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", titanrt.DataWarning)
    main(*sys.argv[1:])
