"""How often 68 % intervals hold the truth, over simulated 13 and 59 degree spectra with every opacity.

Each truth is drawn from the default priors, so a correct posterior covers it 68.3 % of the time.

python benchmarks/intervals.py [SETS]            # optimal estimation: about a minute
python benchmarks/intervals.py [SETS] --emcee    # emcee as well: several seconds a set
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import titanrt
from titanrt.observation.instrument import line_shape
from titanrt.retrieval.priors.space import ParameterSpace, choose_priors
from titanrt.retrieval.results.quantities import COOLING, TROPOPAUSE, Quantities
from titanrt.retrieval.simulation import DEFAULT_NOISE, unit_noise

NAMES = ("c1", TROPOPAUSE, COOLING, "haze")
EXPECTED = stats.norm.cdf(1) - stats.norm.cdf(-1)


def draw(space, random):
    """A state from the priors."""
    state = stats.truncnorm.rvs(space.lower, space.upper, random_state=random)
    flat = ~space.gaussian
    state[flat] = random.uniform(space.lower[flat], space.upper[flat])
    return state


def report(method, rows):
    """``rows`` is on (set, quantity, [truth, value, error, low, high])."""
    for name, (truth, value, error, low, high) in zip(NAMES, np.transpose(rows, (1, 2, 0)), strict=True):
        hits = int(np.sum((low <= truth) & (truth <= high)))
        chance = stats.binomtest(hits, truth.size, EXPECTED).pvalue
        pulls = (value - truth) / error
        print(
            f"{method:19}{name:31}{hits}/{truth.size} = {hits / truth.size:.0%} (p = {chance:.2f}); "
            f"error {np.median(error):.3f}; pulls {pulls.mean():+.2f} +- {pulls.std():.2f}"
        )


def main(sets, sample):
    model = titanrt.Model.titan()
    pressure = model.atmosphere.pressure
    space = ParameterSpace(model.parameters, choose_priors(model.parameters, {}), pressure)
    quantities = Quantities.of(space, pressure)
    views, hamming = titanrt.simulate(model), line_shape("hamming")
    operator = model.operator([titanrt.Channels(each.view, each.wavenumber, 15.5) for each in views])
    methods = {"optimal estimation": titanrt.retrieve}
    if sample:
        methods["emcee"] = lambda *given, **more: titanrt.fit(
            *given, **more, walkers=12, effective_samples=300, progress=False, workers=1
        )
    rows, converged = {method: [] for method in methods}, dict.fromkeys(methods, 0)
    for seed in range(sets):
        random = np.random.default_rng([1, seed])
        state = draw(space, random)
        truth = dict(zip(quantities.names, quantities(space.elements(state)), strict=False))
        spectra = [
            each.replace(radiance=clean + DEFAULT_NOISE * unit_noise(each.wavenumber, 15.5, hamming, random))
            for each, clean in zip(views, np.split(operator.radiance(space.values(state)), 2), strict=True)
        ]
        for method, call in methods.items():
            summary = call(model, spectra, model_error=0, seed=seed).summary()  # here the model is exact
            found = summary["parameters"]
            converged[method] += summary["converged"]
            rows[method].append(
                [[truth[n], found[n]["value"], found[n]["error"], *found[n]["interval_68"]] for n in NAMES]
            )
    for method in methods:
        print(f"{method}: {converged[method]} of {sets} converged")
        report(method, rows[method])
    if sample:
        linear, sampled = (np.array(each) for each in rows.values())
        shift = np.median(np.abs(linear[..., 1] - sampled[..., 1]) / sampled[..., 2], axis=0)
        ratio = np.median(linear[..., 2] / sampled[..., 2], axis=0)
        for name, *figures in zip(NAMES, shift, ratio, strict=True):
            print(
                "{}: the methods differ by a median {:.2f} sigma; ratio of errors {:.2f}".format(
                    name, *figures
                )
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=int, nargs="?", default=200)
    parser.add_argument("--emcee", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", titanrt.DataWarning)
    main(arguments.sets, arguments.emcee)
