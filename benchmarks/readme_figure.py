"""Draw the README's picture, from the measured CIRS T120 average, which is not part of the project.

python benchmarks/readme_figure.py T120_FP1_60N_220W_v435_0p5.spe docs/figures/t120.png
"""

import sys

import matplotlib.pyplot as plt

import titanrt
from titanrt.plots import style

FEATURES = {
    "CH$_4$ lines": (98, 78.6),
    "C$_4$H$_2$": (220, 78.3),
    "CH$_3$C$_2$H": (322, 85),
    "H$_2$": (356, 80),
}


def main(spectrum: str, out: str) -> None:
    data = titanrt.retrieve(titanrt.Model.titan(), titanrt.read_spectrum(spectrum), degrade=0).dataset
    wavenumber = data["wavenumber"].values
    measured, fitted = (
        titanrt.brightness_temperature(wavenumber, data[name].values) for name in ("observed", "best_fit")
    )

    figure, (top, bottom) = plt.subplots(
        2, 1, figsize=(9, 4.4), sharex=True, height_ratios=(3.5, 1), layout="constrained"
    )
    top.plot(wavenumber, measured, color="#999999", lw=0.6, label="Cassini CIRS, flyby T120, 61° N, measured")
    top.plot(
        wavenumber, fitted, color=style.COLOURS[0], lw=1, label="titanrt, fitted with built-in opacities"
    )
    for name, place in FEATURES.items():
        top.annotate(name, place, ha="center")
    top.set(ylabel=style.BRIGHTNESS, xlim=(55, 500), ylim=(69, 96))
    top.legend(frameon=False)
    bottom.plot(wavenumber, measured - fitted, color="#999999", lw=0.6)
    bottom.axhline(0, color=style.COLOURS[0], lw=1)
    bottom.set(xlabel=style.WAVENUMBER, ylabel="Data - fit (K)", ylim=(-4, 4))
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
