"""How the cost of a retrieval grows with its channels, and that of --each with its files. All are simulated.

python benchmarks/growth.py channels [COUNT...]
python benchmarks/growth.py series [FILES [FWHM [WORKERS]]]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import titanrt
from titanrt.observation.instrument import line_shape
from titanrt.retrieval.simulation import unit_noise

NOISE = 3e-10  # W cm-2 sr-1 (cm-1)-1 at 15.5 cm-1
# A small process between this and the command, which would else inherit this one's peak memory.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def command(*words):
    """The wall and CPU seconds of a command with its workers, and the peak MB of its largest process."""
    words = [sys.executable, "-m", "titanrt", "retrieve", *map(str, words), "--no-plots", "--overwrite"]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", METER, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr[-2000:])
    return time.perf_counter() - start, *map(float, done.stdout.split())


def simulated(model, angle, wavenumber, resolution, random):
    clean = model.operator(titanrt.Channels(titanrt.View.slant(angle), wavenumber, resolution)).radiance()
    error = NOISE * (15.5 / resolution) ** 0.5
    radiance = clean + error * unit_noise(wavenumber, resolution, line_shape("hamming"), random)
    return titanrt.Spectrum(
        wavenumber, radiance, error, titanrt.View.slant(angle), resolution, simulated=True
    )


def channels(folder, *counts):
    """Without lines, whose nodes would have to be trained for each resolution."""
    model, random = titanrt.Model.titan(lines=False), np.random.default_rng(0)
    counts = [int(count) for count in counts] or [2000, 4000, 8000, 20_000, 40_000]
    words = folder / "simulated.nc", "--degrade", 0, "--without", "lines", "--out", folder / "out"
    for label, fixed in (("two channels to a FWHM", None), ("a FWHM of 0.5 cm-1", 0.5)):
        print(f"--degrade 0 over 55-545 cm-1, with {label}\nchannels   CPU s  x first    MB  x first")
        first = None
        for count in counts:
            spectrum = simulated(model, 22, np.linspace(55, 545, count), fixed or 2 * 490 / count, random)
            titanrt.write_spectrum(spectrum, words[0])
            if first is None:
                command(*words)  # to compile
            _, seconds, megabytes = command(*words)
            first = first or (seconds, megabytes)
            print(
                f"{count:8}{seconds:8.1f}{seconds / first[0]:9.2f}{megabytes:6.0f}{megabytes / first[1]:9.2f}"
            )


def series(folder, count=1000, resolution=15.5, workers=2):
    """With every opacity. Each spectrum has its own angle and noise."""
    count, resolution = int(count), float(resolution)
    model, random = titanrt.Model.titan(), np.random.default_rng(0)
    wavenumber = np.arange(20 if resolution < 5 else 50, 600, resolution / 2)
    paths = [folder / f"simulated_{number}.spx" for number in range(count)]
    for path in paths:
        titanrt.write_spectrum(simulated(model, random.uniform(0, 65), wavenumber, resolution, random), path)
    options = "--each", "--workers", workers, "--out", folder / "out"
    command(paths[0], *options)  # to compile
    _, one, _ = command(paths[0], *options)
    wall, seconds, megabytes = command(*paths, *options)
    print(
        f"--each with {count} spectra at {resolution:g} cm-1 on {workers} worker(s): {wall:.0f} s, "
        f"{seconds:.0f} s of CPU, {megabytes:.0f} MB.\nThat is {1e3 * seconds / count:.0f} ms a spectrum, "
        f"and {seconds / one:.1f} times the command with one spectrum ({one:.1f} s)."
    )


if __name__ == "__main__":
    parts = {"channels": channels, "series": series}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch), *sys.argv[2:])
