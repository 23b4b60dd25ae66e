"""The CIRS archive: how selection scales, what the rays are worth, and the manual's figure.

python benchmarks/archive.py scale [SPECTRA [ROWS]]    # a million, 10,000 a table: 1.7 GB of temporary files
python benchmarks/archive.py rays
python benchmarks/archive.py figure                    # docs/figures/archive.png
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import titanrt
from titanrt import Ray, View, archive
from titanrt.archive.pds import layout
from titanrt.archive.simulation import write_block
from titanrt.observation.beam import beam_profile, disc_view, limb_view
from titanrt.planck import planck, planck_derivative

VOLUMES, ROWS_IN_A_BLOCK = 10, 10_000


def seconds(*actions) -> np.ndarray:
    """The median processor time of each. They take turns, so that a busy spell slows all alike."""
    times = np.empty((9, len(actions)))
    for turn, which in np.ndindex(times.shape):
        layout._PARSED.clear()  # A command has to parse its labels.
        start = time.process_time()
        actions[which]()
        times[turn, which] = time.process_time() - start
    return np.median(times, axis=0)


def write_volumes(folder: Path, spectra: int, rows: int) -> None:
    random, wavenumber = np.random.default_rng(0), np.arange(5.0, 700.0, 5.0)
    radiance = planck(wavenumber, 80) + 4e-9 * random.standard_normal((rows, wavenumber.size))
    for block in range(blocks := spectra // rows):
        columns = {
            "SCET": 1_110_000_000 + 86400 * block + np.arange(rows),
            "ALL_Q_ON": 1,
            "LATITUDE_ZPD": random.uniform(-90, 90, rows),
            "EMISSION_ANGLE": random.uniform(0, 70, rows),
            "BODY_SPACECRAFT_RANGE": 1e5,
        }
        write_block(folder / f"volume{block * VOLUMES // blocks}", columns, wavenumber, radiance)


def scale(spectra: int = 1_000_000, rows: int = ROWS_IN_A_BLOCK) -> None:
    def one_percent(path: Path):
        return archive.select(path, latitude=(0, 1.8), resolution=15.5, workers=1)

    def peak(path: Path) -> float:
        tracemalloc.start()
        one_percent(path)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / 1e6

    with tempfile.TemporaryDirectory() as scratch:
        folder, first = Path(scratch), Path(scratch) / "volume0"
        write_volumes(folder, spectra, rows)
        tables, selection = list(folder.rglob("*.DAT")), one_percent(folder)
        size = sum(path.stat().st_size for path in tables) / 1e9
        everything = [*tables, *folder.rglob("*.VAR")]
        reading, with_records, whole, tenth, averaging = seconds(
            lambda: [np.fromfile(path, np.uint8).size for path in tables],
            lambda: [np.fromfile(path, np.uint8).size for path in everything],
            lambda: one_percent(folder),
            lambda: one_percent(first),
            lambda: archive.average(selection),
        )
        ratios = f"{whole / reading:.1f} and {whole / with_records:.1f} times those"
        print(
            f"{spectra:,} simulated spectra in blocks of {rows:,}; {selection.sizes['spectrum']:,} selected"
        )
        print(f"numpy reads the .DAT tables ({size:.2f} GB)  {reading:6.2f} s")
        print(f"and their .VAR records too             {with_records:6.2f} s")
        print(f"selection                              {whole:6.2f} s, {ratios}")
        print(
            f"selection from a tenth of the volumes  {tenth:6.2f} s; all take {whole / tenth:.1f} times that"
        )
        print(f"average of the selection               {averaging:6.2f} s")
        print(
            f"peak memory of the selection           {peak(folder):6.1f} MB; {peak(first):.1f} MB for a tenth"
        )


def rays() -> None:
    model, wavenumber = titanrt.Model.titan(), np.arange(55.0, 546.0, 5.0)
    angles, altitudes = np.linspace(48, 70, 45), np.linspace(95.5, 114.5, 20)
    offsets, response = beam_profile(1)
    heights, shares = np.add.outer(altitudes, 24_000 * offsets).ravel(), np.tile(response, altitudes.size)
    shares, edges = np.histogram(heights, 120, weights=shares)
    heights = (edges[1:] + edges[:-1]) / 2
    cases = {
        "48-70 degrees": (
            View([Ray(angle) for angle in angles]),
            {"weighted rays": disc_view(angles, np.ones(angles.size)), "the mean angle": View.slant(59)},
        ),
        "95-115 km from 24,000 km": (
            View([Ray(None, height, share) for height, share in zip(heights, shares, strict=True) if share]),
            {"weighted rays": limb_view(altitudes, np.ones(20), 24_000), "a pencil": View.limb(105)},
        ),
    }
    (low,) = model.spectrum(13, wavenumber=wavenumber)["radiance"].values
    partner = titanrt.Spectrum(wavenumber, low, 3e-10, View.slant(13), 15.5, simulated=True)
    print("Noise-free simulated spectra, each fitted with one at 13 degrees; c1 is 0.35.")
    for name, (truth, fewer) in cases.items():
        views = {"every ray": truth, **fewer}
        exact, *others = model.spectrum(views=[truth, *views.values()], wavenumber=wavenumber)[
            "radiance"
        ].values
        slope = planck_derivative(wavenumber, titanrt.brightness_temperature(wavenumber, exact))
        for (label, view), radiance in zip(views.items(), others, strict=True):
            with warnings.catch_warnings(action="ignore"):
                fitted = titanrt.retrieve(model, [partner, partner.replace(radiance=exact, view=view)])
            c1 = fitted.summary()["parameters"]["c1"]
            worst = np.abs((radiance - exact) / slope).max()
            found = f"c1 = {c1['value']:.3f} +- {c1['error']:.3f}"
            print(f"{name}, as {label} ({len(view.rays)}): off by up to {worst:.4f} K; {found}")


def figure() -> None:
    from titanrt.plots.archive import coverage

    with tempfile.TemporaryDirectory() as scratch:
        archive.simulate_volume(scratch, titanrt.Model.titan(lines=False))
        drawn = coverage(archive.select(scratch, dates=("2005", "2007"), latitude=(-20, 20)))
    drawn.set_size_inches(8, 5.5)
    drawn.savefig(Path(__file__).parents[1] / "docs" / "figures" / "archive.png", dpi=75)


if __name__ == "__main__":
    name, *numbers = sys.argv[1:] or ["scale"]
    {"scale": scale, "rays": rays, "figure": figure}[name](*map(int, numbers))
