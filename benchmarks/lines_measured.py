"""Do the built-in lines show what CIRS measured at 0.5 cm-1?

    python benchmarks/lines_measured.py DATA_FOLDER [PLOT.png]

Fits the T120 spectrum in DATA_FOLDER/titan at its own resolution, with the trace gases' scales free.
"""

import argparse
from pathlib import Path

import numpy as np

import titanrt
from titanrt.planck import brightness_temperature

WINDOWS = {
    "CO, HCN and CH4": (55, 122),
    "CH4": (122, 175),
    "C4H2": (208, 232),
    "CH3C2H and H2": (305, 375),
}
FEATURES = {
    83.5: "CH4",
    94.0: "CH4",
    104.25: "CH4",
    114.5: "CH4",
    220.25: "C4H2",
    327.25: "CH3C2H",
    350.0: "H2",
    359.0: "H2",
}


def contrast(wavenumber, temperature, centre, gas):
    """A feature's brightness temperature above its surroundings."""
    core, near, far = {"CH3C2H": (1.5, 4, 8), "H2": (2, 10, 16)}.get(gas, (0.1, 1, 3))
    offset = abs(wavenumber - centre)
    return temperature[offset < core].mean() - temperature[(offset > near) & (offset < far)].mean()


def plot(wavenumber, observed, fitted, residual, path):
    import matplotlib.pyplot as plt
    from PIL import Image  # a palette keeps the file small

    figure, axes = plt.subplots(4, 2, figsize=(9, 7), width_ratios=(2, 1), layout="constrained")
    for (left, right), (name, (low, high)) in zip(axes, WINDOWS.items(), strict=True):
        inside = (wavenumber >= low) & (wavenumber <= high)
        left.plot(wavenumber[inside], observed[inside], color="0.45", lw=0.8, label="CIRS, measured")
        left.plot(wavenumber[inside], fitted[inside], color="#D55E00", lw=0.8, label="model")
        left.set(title=name, ylabel="brightness (K)")
        right.plot(wavenumber[inside], residual[inside], color="0.45", lw=0.6)
        right.set(ylabel="residual / noise")
    axes[1, 0].legend(loc="lower right", ncols=2, frameon=False)
    figure.supxlabel("wavenumber (cm$^{-1}$)")
    figure.set_dpi(100)
    figure.canvas.draw()
    Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB").quantize(64).save(
        path, optimize=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("plot", nargs="?")
    arguments = parser.parse_args()
    spectrum = titanrt.read_spectrum(arguments.folder / "titan" / "T120_FP1_60N_220W_v435_0p5.spe")
    free = dict.fromkeys(("HCN", "C4H2", "CH3C2H"), "free")
    result = titanrt.retrieve(titanrt.Model.titan(), spectrum, degrade=0, parameters=free)
    print(result.summary())

    data = result.dataset
    wavenumber = data.wavenumber.values
    observed, fitted = (
        brightness_temperature(wavenumber, data[name].values) for name in ("observed", "best_fit")
    )
    residual = ((data.observed - data.best_fit) / data.error).values
    for centre, gas in FEATURES.items():
        measured, model = (contrast(wavenumber, values, centre, gas) for values in (observed, fitted))
        print(f"{gas:7} at {centre:6.2f} cm-1: measured {measured:5.2f} K, model {model:5.2f} K")
    for name, (low, high) in WINDOWS.items():
        inside = (wavenumber >= low) & (wavenumber <= high)
        rms = np.sqrt(np.mean(residual[inside] ** 2))
        print(f"{name}, {low}-{high} cm-1: residual {rms:.2f} times the noise")
    if arguments.plot:
        plot(wavenumber, observed, fitted, residual, arguments.plot)


if __name__ == "__main__":
    main()
