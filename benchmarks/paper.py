"""Print the numbers of docs/validation.md, and draw its figure.

    python benchmarks/paper.py FOLDER

FOLDER holds, at any depth, the paper's table (N2-CH4_2024.cia, or its means over 20 cm-1 cells as
N2-CH4_2024_cell_means.csv) and that of Borysow and Tang (N2-CH4_2011*.cia).
"""

from __future__ import annotations

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ciagen
import titanrt
from ciagen.spectra.gridding import cell_matrix
from titanrt.plots import style

TEMPERATURES = [70, 80, 90, 100, 120, 150, 200, 300, 400]
WAVENUMBER = np.arange(801.0)
CELLS = cell_matrix(WAVENUMBER, 780)


def published_cells(folder: Path) -> np.ndarray:
    file = titanrt.find_data("N2-CH4_2024.cia", "N2-CH4_2024_cell_means.csv", folder=folder)
    if file is None:
        sys.exit(__doc__)
    if file.suffix == ".csv":
        return np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:].T
    return ciagen.read_table(file).absorption(WAVENUMBER, TEMPERATURES) @ CELLS.T


def draw(percent: np.ndarray) -> None:
    figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
    colours = plt.colormaps["viridis"](np.linspace(0, 0.9, len(TEMPERATURES)))
    ax.axhspan(-3, 3, color="#eeeeee", label="± 3 %")
    for kelvin, cells, colour in zip(TEMPERATURES, percent, colours, strict=True):
        ax.plot(CELLS @ WAVENUMBER, cells, color=colour, label=f"{kelvin} K")
    ax.set(xlabel=style.WAVENUMBER, ylabel="Ours over the paper's table (%)", xlim=(0, 780))
    ax.legend(ncols=4, frameon=False, loc="upper left")
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "paper-table.png", dpi=90)


def against_the_table(ours: ciagen.CiaTable, published: np.ndarray) -> None:
    ratio = {
        name: ours.absorption(WAVENUMBER, TEMPERATURES, name) @ CELLS.T / published
        for name in ours.components
    }
    for kelvin, cells in zip(TEMPERATURES, ratio["semi-empirical"] - 1, strict=True):
        print(
            f"{kelvin:3} K: to 500 cm-1 {np.sqrt(np.mean(cells[:25] ** 2)):.1%} rms, worst "
            f"{np.abs(cells[:25]).max():.1%}; beyond, worst {np.abs(cells[25:]).max():.0%}"
        )
    draw(100 * (ratio["semi-empirical"] - 1))
    readings = {
        "0.35 schofield + 0.65 frommhold": ratio["semi-empirical"],
        "0.35 schofield + 0.65 egelstaff": 0.35 * ratio["schofield"] + 0.65 * ratio["egelstaff"],
        "egelstaff alone": ratio["egelstaff"],
    }
    for name, each in readings.items():
        cells = each[:, :25] - 1
        print(f"{name}: {np.sqrt(np.mean(cells**2)):.1%} rms, worst {np.abs(cells).max():.0%}")


def against_borysow(ours: ciagen.CiaTable, borysow: ciagen.CiaTable) -> None:
    def ratio(kelvin: float, component: str, low: float, high: float) -> float:
        band = np.arange(low, high)
        return float(np.mean(ours.absorption(band, kelvin, component) / borysow.absorption(band, kelvin)))

    for kelvin in (70, 80, 90):
        print(
            f"mixture / Borysow at 150-450 cm-1, {kelvin} K: {ratio(kelvin, 'semi-empirical', 150, 450):.2f}"
        )
    for kelvin in (162, 195, 297):
        high, low = (ratio(kelvin, name, 150, 600) for name in ("schofield", "frommhold"))
        print(f"schofield and frommhold / Borysow at 150-600 cm-1, {kelvin} K: {high:.2f}, {low:.2f}")


def leading_pairs() -> None:
    model = titanrt.Model.titan(lines=False, haze=False, cloud=False)
    depth = model.spectrum(0, resolution=0, wavenumber=np.arange(20.0, 650))["optical_depth"]
    leader = depth.idxmax("absorber").values
    for index in np.flatnonzero(leader != np.roll(leader, 1)):
        print(f"{leader[index]} is the largest opacity from {depth['wavenumber'][index].item():.0f} cm-1")


def main(folder: Path) -> None:
    ours = ciagen.read_table("CH4-N2")
    against_the_table(ours, published_cells(folder))
    if borysow := titanrt.find_data("N2-CH4_2011*.cia", folder=folder):
        against_borysow(ours, ciagen.read_table(borysow))
    leading_pairs()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
