"""Speed, memory and scaling of retrievals from simulated spectra, with every opacity.

python benchmarks/retrieval.py           # 13 and 59 degrees
python benchmarks/retrieval.py --paper   # with two limb views, and profiles of the haze and two gases
"""

import argparse
import resource
import time
import tracemalloc

import numpy as np
from intervals import PAPER, PAPER_LIMBS
from threadpoolctl import threadpool_limits

import titanrt
from titanrt.cli.tour import paper_truth
from titanrt.observation.instrument import Channels


def timed(call):
    """The result, the wall seconds and the CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = call()
    return result, time.perf_counter() - wall, time.process_time() - cpu


def best_cpu(call, repeats):
    call()
    return min(timed(call)[2] for _ in range(repeats))


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def speed(label, model, spectra, parameters):
    operator = model.operator([Channels(each.view, each.wavenumber, each.resolution) for each in spectra])
    forward = best_cpu(operator.radiance, 100)
    print(f"{label}\n  baseline, one forward call: {1e3 * forward:.2f} ms")
    estimate = best_cpu(lambda: titanrt.retrieve(model, spectra, parameters=parameters), 3)
    print(f"  optimal estimation, warm: {estimate:.2f} s = {estimate / forward:.0f} forward calls")
    result, wall, cpu = timed(lambda: titanrt.fit(model, spectra, parameters=parameters, progress=False))
    sampling = result.summary()["sampling"]
    print(
        f"  emcee: converged {result.converged} in {sampling['steps']} steps, {wall:.1f} s "
        f"({cpu:.1f} s of CPU = {cpu / forward:.0f} forward calls), "
        f"at least {sampling['effective_samples']:.0f} effective samples",
        flush=True,
    )
    return result


def scaling(model):
    def cost(each, angles=(13, 59), resolution=15.5):
        spectra = titanrt.simulate(each, angles, resolution=resolution)

        def call():
            return titanrt.retrieve(each, spectra, degrade=0)

        return np.array([best_cpu(call, 1), peak_megabytes(call)])

    base = cost(model)
    larger = {
        "channels": cost(model, resolution=1.55),
        "views": cost(model, angles=np.linspace(10, 60, 20)),
        "layers": cost(model.replace(layers=10 * model.layers)),
    }
    for label, value in larger.items():
        print(
            "optimal estimation, ten times the {}: {:.1f} x time, {:.1f} x memory".format(
                label, *value / base
            )
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--paper", action="store_true")
    paper, titan = parser.parse_args().paper, titanrt.Model.titan()
    truth = titan.replace(parameters=paper_truth(titan))
    with threadpool_limits(1):
        if paper:
            print(speed("four views", titan, titanrt.simulate(truth, [13, 59], PAPER_LIMBS), PAPER))
        else:
            speed("two views", titan, titanrt.simulate(truth), {})
            speed("two views, c1 and c2 both free", titan, titanrt.simulate(truth), {"c2": "free"})
        print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
        if not paper:
            scaling(titan)
