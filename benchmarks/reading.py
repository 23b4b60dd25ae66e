"""How reading time grows with the size of a file, how soon a limit is refused, and how soon --help answers.

python benchmarks/reading.py
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ciagen.common.errors import InputError
from ciagen.common.text.lines import MAX_FILE_BYTES
from ciagen.formats.cia.files import read_table, write_table
from ciagen.table import CiaTable
from titanrt import Spectrum, View, read_spectrum, write_spectrum
from titanrt.planck import planck

SIZES = (20_000, 200_000)


def seconds(action, *arguments) -> float:
    """The best processor time of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        action(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def write_samples(folder: Path, rows: int) -> dict[str, Path]:
    wavenumber = np.linspace(50, 650, rows)
    radiance = planck(wavenumber, 80)
    paths = {
        name: folder / f"{rows}.{suffix}"
        for name, suffix in {".cia": "cia", ".spx": "spx", "CSV": "csv", "CSV, decimal commas": "txt"}.items()
    }
    write_table(CiaTable.from_grid("N2-N2", [80], wavenumber, [radiance * 1e-37]), paths[".cia"])
    write_spectrum(Spectrum(wavenumber, radiance, radiance / 50, View.slant(13), 0.5), paths[".spx"])
    header = "wavenumber (cm-1),radiance (W/cm2/sr/cm-1),error"
    np.savetxt(
        paths["CSV"], np.c_[wavenumber, radiance, radiance / 50], "%.8e", ",", header=header, comments=""
    )
    paths["CSV, decimal commas"].write_text(paths["CSV"].read_text().replace(",", ";").replace(".", ","))
    return paths


def refuse(path: Path) -> None:
    try:
        read_table(path)
    except InputError:
        return
    raise AssertionError("the file was not refused")


def start_up(command: list) -> tuple[float, float]:
    """The best wall and processor time of five."""
    times = []
    for _ in range(5):
        start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append((time.perf_counter() - start, sum(after[:2]) - sum(before[:2])))
    return tuple(np.min(times, axis=0))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (write_samples(Path(scratch), rows) for rows in SIZES)
        baseline = seconds(lambda: np.loadtxt(large["CSV"], delimiter=",", skiprows=1))
        print(f"{'format':20} {SIZES[1]:,} rows   against a tenth of them   against numpy.loadtxt")
        for name in small:
            reader = read_table if name == ".cia" else read_spectrum
            short, long = seconds(reader, small[name]), seconds(reader, large[name])
            print(f"{name:20} {long:10.2f} s {long / short:23.1f} x {long / baseline:21.0f} x")
        huge = Path(scratch, "huge.cia")
        with huge.open("wb") as stream:
            stream.truncate(2 * MAX_FILE_BYTES)
        print(f"a file past the size limit is refused in {1e3 * seconds(refuse, huge):.2f} ms")
    bare = start_up([sys.executable, "-c", "pass"])[1]
    for name in ("titanrt", "ciagen"):
        wall, processor = start_up([Path(sys.executable).with_name(name), "--help"])
        print(
            f"{name} --help: {wall:.2f} s (processor {processor:.2f} s, {processor / bare:.0f} x bare Python)"
        )


if __name__ == "__main__":
    main()
