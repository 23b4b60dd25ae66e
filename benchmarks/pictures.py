"""Draw the tutorial's pictures by running it, and the README's from the measured CIRS T120 average.

python benchmarks/pictures.py [T120_FP1_60N_220W_v435_0p5.spe]
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import titanrt
from titanrt.plots import style

DOCS = Path(__file__).resolve().parents[1] / "docs"
FEATURES = {
    "CH$_4$ lines": (98, 78.6),
    "C$_4$H$_2$": (220, 78.3),
    "CH$_3$C$_2$H": (322, 85),
    "H$_2$": (356, 80),
}


def save(figure: Figure, name: str, dpi: int) -> None:
    """With a palette, which makes the file a third of the size."""
    figure.savefig(drawn := io.BytesIO(), dpi=dpi)
    image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(DOCS / "figures" / name, optimize=True)


def tutorial() -> None:
    """Each picture is the last figure of the code before it."""
    namespace: dict = {}
    parts = r"^```python\n(.*?)^```|\]\(figures/(.*?)\)"
    for code, picture in re.findall(
        parts, (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        exec(code, namespace)
        if picture:
            save(plt.gcf(), picture, 90)


def t120(spectrum: str) -> None:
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
    top.set(ylabel=style.BRIGHTNESS, xlim=(55, 545), ylim=(69, 99))
    top.legend(frameon=False)
    bottom.plot(wavenumber, measured - fitted, color="#999999", lw=0.6)
    bottom.axhline(0, color=style.COLOURS[0], lw=1)
    bottom.set(xlabel=style.WAVENUMBER, ylabel="Data - fit (K)", ylim=(-6, 6))
    save(figure, "t120.png", 110)


if __name__ == "__main__":
    for file in sys.argv[1:]:
        t120(file)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tutorial()
