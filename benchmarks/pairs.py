"""Compare the built-in N2-N2, CH4-CH4 and H2-N2 tables with published ones, as ratios of means over cells.

Usage: python benchmarks/pairs.py REFERENCE_FOLDER [--tables FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ciagen.common.files import data_path


def read_blocks(path):
    """The spectra of a HITRAN .cia file by temperature, read apart from the package's own reader."""
    lines, blocks, at = path.read_text().splitlines(), {}, 0
    while at < len(lines):
        count, temperature = lines[at].split()[3:5]
        blocks[float(temperature)] = np.loadtxt(lines[at + 1 : at + 1 + int(count)], usecols=(0, 1)).T
        at += 1 + int(count)
    return blocks


def cell_means(wavenumber, absorption, edges):
    fine = np.linspace(edges[:-1], edges[1:], 400)
    return np.interp(fine, wavenumber, absorption).mean(axis=0)


def ours(table, component, temperature, edges):
    spectra = table.absorption.sel(component=component).values
    means = [cell_means(table.wavenumber.values, spectrum, edges) for spectrum in spectra]
    return np.exp(CubicSpline(np.log(table.temperature.values), np.log(means))(np.log(temperature)))


def show(title, edges, rows):
    print(f"\n{title}\n{'cell from':>10}" + "".join(f"{edge:6.0f}" for edge in edges[:-1]))
    for temperature, ratios in rows.items():
        print(f"{temperature:8.1f} K" + "".join(f"{ratio:6.3f}" for ratio in ratios))


def against_blocks(title, table, component, path, temperatures, edges):
    rows = {
        kelvin: ours(table, component, kelvin, edges) / cell_means(*spectrum, edges)
        for kelvin, spectrum in read_blocks(path).items()
        if temperatures[0] <= kelvin <= temperatures[1]
    }
    show(f"{table.pair} ({component}) / {title}", edges, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the folder that holds cia/")
    parser.add_argument("--tables", type=Path, default=data_path("cia"), help="the folder of our tables")
    arguments = parser.parse_args()
    folder = arguments.reference / "cia"
    nitrogen, methane, hydrogen = (
        xr.load_dataset(arguments.tables / f"{pair}.nc") for pair in ("N2-N2", "CH4-CH4", "H2-N2")
    )

    published = np.loadtxt(folder / "N2-N2_2021_cell_means.csv", delimiter=",", dtype=str)
    edges = np.arange(0.0, 301, 20)
    for component in ("frommhold", "egelstaff", "schofield", "quantum"):
        rows = {
            float(column[0][:-1]): ours(nitrogen, component, float(column[0][:-1]), edges)
            / column[1 : len(edges)].astype(float)
            for column in published.T[1:]
        }
        show(f"N2-N2 ({component}) / Chistikov et al. 2019", edges, rows)
        laboratory = folder / "N2-N2_lowT_2018.cia"
        against_blocks("laboratory", nitrogen, component, laboratory, (70, 130), np.arange(40.0, 241, 20))
    for component in ("frommhold", "egelstaff", "schofield", "quantum"):
        model = folder / "CH4-CH4_2011_rewritten.cia"
        against_blocks(
            "Borysow and Frommhold 1987", methane, component, model, (60, 400), np.arange(50.0, 501, 50)
        )
    model = folder / "N2-H2_2011.cia"
    against_blocks(
        "Borysow and Frommhold 1986", hydrogen, "equilibrium", model, (60, 320), np.arange(20.0, 741, 40)
    )


if __name__ == "__main__":
    main()
