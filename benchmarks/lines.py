"""The fast spectral nodes against the line-by-line calculation, in accuracy and in time.

    python benchmarks/lines.py [--all]

The fast operator is prepared once, for the default Titan, and then asked for other states, as in a retrieval.
The reference is computed afresh for each state. Times are processor times.
"""

import argparse
import os
import tempfile
import time

import numpy as np

from titanrt.model.model import Model
from titanrt.observation.geometry import View
from titanrt.observation.instrument import Channels
from titanrt.opacity.quadrature.exact import exact_nodes
from titanrt.planck import brightness_temperature

NADIR = [View.slant(angle) for angle in (13, 59)]
LIMB = [View.limb(altitude) for altitude in (105, 145, 250)]


def states(model):
    temperature, pressure = model.parameters["temperature"], model.atmosphere.pressure
    stratosphere = 1 / (1 + pressure / 5e3)
    wave = temperature + 6 * stratosphere * np.sin(np.log(pressure))
    trace = ("HCN", "C4H2", "CH3C2H")
    return {
        "default": {},
        "20 K colder aloft, trace gases x 10": {
            "temperature": temperature - 20 * stratosphere * temperature / 170,
            **dict.fromkeys(trace, 10.0),
        },
        "6 K waves, trace gases / 5, CH4 x 1.5, haze x 3": {
            "temperature": wave,
            **dict.fromkeys(trace, 0.2),
            "CH4": 1.5,
            "haze": 3.0,
        },
        "10 K warmer aloft, trace gases x 3, CO x 2, haze / 3": {
            "temperature": temperature + 10 * stratosphere,
            **dict.fromkeys(trace, 3.0),
            "CO": 2.0,
            "haze": 1 / 3,
        },
        "trace gases x 30": dict.fromkeys(trace, 30.0),
    }


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def line_by_line(model, views, band, breaks):
    """Nodes that resolve every line, and the monochromatic radiance on (view, node)."""
    air = model.atmosphere
    gases = [(lines, air.mole_fractions[gas]) for gas, lines in model.lines.items()]
    nodes = exact_nodes(gases, air.pressure, band, 0.5, breaks)
    operator = model.operator([Channels(view, nodes.wavenumber, 0) for view in views], exact=True)
    return nodes, operator.radiance().reshape(len(views), -1)


def prepare(model, views, resolution, line_shape="hamming"):
    wavenumber = np.arange(50, 650.1, resolution / 2)
    channels = [Channels(view, wavenumber, resolution, line_shape) for view in views]
    operator, first = timed(model.operator, channels)
    _, again = timed(model.operator, channels)
    call = min(timed(operator.radiance)[1] for _ in range(20))
    name = f"{resolution:4} cm-1 {line_shape:8} {'nadir' if views is NADIR else 'limb '}"
    print(
        f"{name}: first prepared in {first:.1f} s, then {again:.1f} s; {1e3 * call:.2f} ms a call", flush=True
    )
    return name, operator, call


def errors(operator, values, nodes, monochromatic):
    """The worst and the rms error: in K for nadir views, in per cent on the limb."""
    views, channels = [each.view for each in operator.channels], operator.channels[0]
    exact = (channels.weights(nodes.wavenumber, nodes.weight) @ monochromatic.T).T
    exact = exact[: len(NADIR)] if views == NADIR else exact[len(NADIR) :]
    fast = operator.radiance(values).reshape(exact.shape)
    if views == NADIR:
        error, unit = np.subtract(*brightness_temperature(channels.wavenumber, np.array([fast, exact]))), "K"
    else:
        error, unit = 100 * (fast / exact - 1), "%"
    worst = np.abs(error).max(axis=0)
    place = channels.wavenumber[worst.argmax()]
    return f"worst {worst.max():.4f} {unit} at {place:5.1f} cm-1, rms {np.sqrt(np.mean(error**2)):.4f} {unit}"


def run(model, cases, setups):
    prepared = [prepare(model, *setup) for setup in setups]
    views = NADIR + LIMB if any(setup[0] is LIMB for setup in setups) else NADIR
    breaks = np.concatenate([operator.channels[0].corners for _, operator, _ in prepared])
    band = 0, max(operator.channels[0].band[1] for _, operator, _ in prepared)
    for state, values in cases.items():
        (nodes, monochromatic), seconds = timed(
            line_by_line, model.replace(parameters=values), views, band, breaks
        )
        print(f"\n{state}: {len(nodes):,} nodes line by line in {seconds:.0f} s")
        for name, operator, call in prepared:
            error = errors(operator, values, nodes, monochromatic)
            print(f"  {name}: {error}; {seconds / call:,.0f} times faster", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", action="store_true", help="every state, the limb and other line shapes")
    everything = parser.parse_args().all
    model = Model.titan()
    model.spectrum(band=(100, 105), resolution=1.0)  # Compiles the kernels.
    setups = [(NADIR, 15.5), (NADIR, 0.5)]
    if everything:
        setups += [(NADIR, 15.5, "sinc"), (NADIR, 15.5, "boxcar"), (LIMB, 15.5), (LIMB, 0.5)]
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["TITANRT_CACHE_DIR"] = empty_cache
        run(model, dict(list(states(model).items())[: None if everything else 2]), setups)


if __name__ == "__main__":
    main()
