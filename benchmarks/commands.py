"""Whole commands and the batched forward call, timed turn about with a checkout of another version.

    git worktree add ../titanrt-0.1 445d6a4
    python benchmarks/commands.py ../titanrt-0.1 T120_FP1_60N_220W_v435_0p5.spe [--rows warm batch]

Times are CPU times, with default settings and no plots. Each version has a cache of its own, which the first
row starts empty. Where a row has several turns, it shows their medians.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[1]
ROWS = ("cold", "warm", "spectrum", "fit", "batch")

# Prints the time of one of a batch for each line of its input, and leaves its spectra in a file.
BATCHES = """
import sys, time, numpy as np, titanrt
views = [titanrt.View.slant(13), titanrt.View.slant(59)]
operator = titanrt.Model.titan().operator([titanrt.Channels(v, np.arange(50, 651, 5.0), 15.5) for v in views])
values = {"temperature": operator.parameters["temperature"] + np.linspace(-2, 2, 32)[:, None], "haze": 1.2}
np.save(sys.argv[1], titanrt.brightness_temperature(operator.wavenumber, operator.batch(values)))
for _ in sys.stdin:
    start = time.process_time()
    operator.batch(values)
    print((time.process_time() - start) / 32, flush=True)
"""


class Version:
    def __init__(self, checkout, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        settings = {"PYTHONPATH": str(checkout.resolve()), "TITANRT_CACHE_DIR": str(folder / "cache")}
        self.options = {"cwd": folder, "env": os.environ | settings, "text": True}

    def seconds(self, *arguments, check=True):
        before = os.times()
        command = [sys.executable, "-m", "titanrt", *map(str, arguments)]
        if (run := subprocess.run(command, capture_output=True, **self.options)).returncode and check:
            sys.exit(run.stderr)
        return sum(os.times()[2:4]) - sum(before[2:4])

    def effective_samples(self):
        return json.loads((self.folder / "fit" / "summary.json").read_text())["sampling"]["effective_samples"]


def show(name, turns, unit="s", more=""):
    turns = np.array(turns)
    (theirs, ours), ratios = np.median(turns, axis=0), turns[:, 0] / turns[:, 1]
    spread = f" ({ratios.min():.1f} to {ratios.max():.1f})" if len(turns) > 1 else ""
    speed = f"{np.median(ratios):.1f} times faster{spread}"
    print(f"{name}: {theirs:.3g} {unit} there, {ours:.3g} {unit} here, {speed}{more}", flush=True)


def batches(versions):
    command, pipes = [sys.executable, "-c", BATCHES, "batch.npy"], dict.fromkeys(("stdin", "stdout"), -1)

    def turn(worker):
        print(file=worker.stdin, flush=True)
        return 1e3 * float(worker.stdout.readline())

    with (
        subprocess.Popen(command, **pipes, **versions[0].options) as theirs,
        subprocess.Popen(command, **pipes, **versions[1].options) as ours,
    ):
        turns = [(turn(theirs), turn(ours)) for _ in range(40)]
    apart = np.abs(np.subtract(*(np.load(each.folder / "batch.npy") for each in versions))).max()
    show("two views with every opacity, one of a batch", turns, "ms", f"; spectra within {apart:.1e} K")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkout", type=Path, help="of the version to compare with")
    parser.add_argument("spectrum", type=Path, help="the file to fit")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--turns", type=int, default=3, help="for each warm command")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the caches from run to run")
    options = parser.parse_args()
    fitting = options.spectrum.resolve(), "--no-plots", "--overwrite", "--out"
    commands = {
        "warm": ("titanrt retrieve, warm", "retrieve", *fitting, "retrieve"),
        "spectrum": ("titanrt spectrum, warm", "spectrum", "--out", "spectrum.nc"),
        "fit": ("titanrt fit, warm", "fit", *fitting, "fit"),
    }
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        versions = Version(options.checkout, folder / "theirs"), Version(HERE, folder / "ours")
        if "cold" in options.rows:
            for each in versions:
                shutil.rmtree(each.folder / "cache", ignore_errors=True)
            show(
                "titanrt retrieve, empty cache", [[each.seconds(*commands["warm"][1:]) for each in versions]]
            )
        for row in filter(options.rows.__contains__, commands):
            name, *command = commands[row]
            for each in versions:  # fills the cache
                each.seconds(*command, *["--max-steps", 2] * (row == "fit"), check=False)
            turns = [[each.seconds(*command) for each in versions] for _ in range(options.turns)]
            samples = [f"{each.effective_samples():.0f}" for each in versions if row == "fit"]
            show(name, turns, more=f"; {' and '.join(samples)} effective samples" * bool(samples))
        if "batch" in options.rows:
            batches(versions)


if __name__ == "__main__":
    main()
