"""Speed beside exo_k, with the same layers, channels and tables. The two take turns.

exo_k is GPL and is only run, from an environment of its own:

    python -m venv .venv-exo-k && .venv-exo-k/bin/pip install exo_k
    python benchmarks/against_exo_k.py .venv-exo-k/bin/python
"""

import argparse
import os
import subprocess
import tempfile
import timeit
from pathlib import Path
from time import process_time

import numpy as np
from against_archnemesis import CHANNELS, RESOLUTION, SLANT, describe, first_spectrum, k_tables, kelvin_apart
from threadpoolctl import threadpool_limits

from titanrt.atmosphere.profiles import Atmosphere
from titanrt.model.model import Model
from titanrt.observation.instrument import Channels

BATCH, TURNS = 32, 15
NITROGEN_AND_METHANE = 0.0276  # kg/mol; exo_k gets one mean for the column


def compare(python, name, model, case, resolution):
    operator = model.operator([Channels(view, CHANNELS, resolution, "boxcar") for view in SLANT])
    one = {"temperature": operator.parameters["temperature"]}
    many = {"temperature": one["temperature"] + np.linspace(-1, 1, BATCH)[:, None]}
    ours = operator.radiance(one).reshape(2, -1)
    calls = [(lambda: operator.radiance(one), 10, 1), (lambda: operator.batch(many), 1, BATCH)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.npz")
        np.savez(path, **case)
        one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
        command = [python, Path(__file__).resolve().with_name("exo_k_runner.py"), path]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, cwd=folder, env=os.environ | one_core, **pipes) as peer:
            first, turns = float(peer.stdout.readline()), []
            for _ in range(TURNS):
                print(file=peer.stdin, flush=True)
                turns.append([float(peer.stdout.readline())])
                turns[-1] += [
                    timeit.Timer(f, timer=process_time).timeit(n) / (n * size) for f, n, size in calls
                ]
        apart = kelvin_apart(ours, np.load(path.with_suffix(".npy"))).max()
    times = 1e3 * np.array(turns)
    theirs, alone, batched = np.median(times, axis=0)
    ratios = np.median(times[:, :1] / times[:, 1:], axis=0)
    print(f"{name}: spectra within {apart:.2f} K")
    print(f"  exo_k {theirs:.2f} ms; titanrt {alone:.2f} ms alone and {batched:.3f} ms in a batch")
    print(f"  {ratios[0]:.1f} and {ratios[1]:.1f} times faster")
    return first


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python", type=Path, help="the Python of an environment that has exo_k")
    python = parser.parse_args().python.absolute()
    full, air = Model.titan(cloud=False), Atmosphere.titan()
    case = describe(full, air, SLANT, full.layers) | {
        "level_pressure": full.atmosphere.pressure[::-1],
        "molar_mass": NITROGEN_AND_METHANE,
        "gravity": air.gravity,
        "radius": air.radius,
    }
    print(f"CPU time for two views, {CHANNELS.size} channels each, {full.layers} layers in both")
    compare(python, "CIA and haze", full.replace(lines=False), case, 0.0)
    first_spectrum("exo_k", compare(python, "CIA, haze and lines", full, case | k_tables(full), RESOLUTION))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
