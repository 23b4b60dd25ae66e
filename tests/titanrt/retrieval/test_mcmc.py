from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from emcee import autocorr
from scipy import signal, stats

from ciagen.common.errors import InputError
from titanrt.retrieval.settings import Settings
from titanrt.retrieval.solvers.estimation import Estimate
from titanrt.retrieval.solvers.sampling import mcmc
from titanrt.retrieval.solvers.sampling.chain import read_checkpoint, write_checkpoint
from titanrt.retrieval.solvers.sampling.convergence import diagnose, integrated_time
from titanrt.retrieval.solvers.sampling.moves import Target
from titanrt.retrieval.solvers.sampling.surrogate import Surrogate

SAMPLES = Path(__file__).parents[2] / "samples"


def guess(size, centre, variance):
    return Estimate(np.full(size, centre), variance * np.eye(size), np.zeros(1), np.zeros((1, size)), 1, True)


# Deliberately off in centre and width: the answer must not depend on it.
GUESS = guess(3, 0.5, 0.5)


def banana(states):
    """x is a unit Gaussian, y is N(x^2 / 2, 0.5), and z is exponential."""
    x, y, z = states.T
    return np.where(z > 0, -(x**2) / 2 - 2 * (y - x**2 / 2) ** 2 - z, -np.inf)


def rough_residual(state):
    """Wrong in y, and blind to the slope in z: proposals may be steered badly, but not the answer."""
    x, y, z = state
    return np.array([1.8 * (y - 0.4 * x**2), 0.5 * z]), np.array([[-1.44 * x, 1.8, 0], [0, 0, 0.5]])


def sampler(log_probability=banana, **settings):
    bounds = np.array([-np.inf, -np.inf, 0]), np.full(3, np.inf)
    target = Target(log_probability, rough_residual, np.array([True, False, False]), *bounds)
    return mcmc.Sampler(target, lambda states: states, Settings(**settings))


def run(**settings):
    each = sampler(**settings)
    return each.run(each.start(GUESS))


def test_a_curved_and_truncated_posterior_is_sampled_correctly():
    chain, diagnosis = run(effective_samples=4000, walkers=64)
    x, y, z = chain.samples.reshape(-1, 3).T
    assert not diagnosis.failures(4000)
    for values, law in ((x, "norm"), (2 * y - x**2, "norm"), (z, "expon")):
        assert stats.kstest(values, law).statistic < 1.63 / np.sqrt(4000)


@pytest.mark.parametrize("stop", [5, 8, 24, 43])
def test_a_resumed_chain_is_identical_and_max_steps_is_a_total(tmp_path, stop):
    settings = {"effective_samples": 10**6, "walkers": 8}
    write_checkpoint(tmp_path / "c.nc", run(max_steps=stop, **settings)[0], {})
    resumed, _ = sampler(max_steps=50, **settings).run(read_checkpoint(tmp_path / "c.nc", {}))
    whole, _ = run(max_steps=50, **settings)
    assert resumed.step == 50
    np.testing.assert_array_equal(resumed.samples, whole.samples)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, FloatingPointError])
def test_an_exception_does_not_lose_the_chain(failure):
    calls, saved = iter(range(45)), []

    def failing(states):
        if next(calls, None) is None:
            raise failure
        return banana(states)

    with pytest.raises(failure):
        sampler(failing).run(sampler().start(GUESS), saved.append)
    assert saved[-1].step == 40
    np.testing.assert_array_equal(saved[-1].position, run(max_steps=40)[0].position)


def test_a_long_chain_is_thinned_evenly(monkeypatch):
    settings = {"max_steps": 190, "effective_samples": 300, "walkers": 8}
    # Or one of the two could pass the convergence test by chance, and stop sooner.
    monkeypatch.setattr(mcmc, "diagnose", lambda _: mcmc.Diagnosis.unknown())
    whole, _ = run(**settings)
    monkeypatch.setattr(mcmc, "MAX_DRAWS", 160)
    thinned, _ = run(**settings)
    assert thinned.thin == 2
    np.testing.assert_array_equal(thinned.samples, whole.samples[1::2])


def test_a_checkpoint_of_another_fit_is_refused_with_the_reason(tmp_path):
    write_checkpoint(tmp_path / "c.nc", run(max_steps=1)[0], {"seed": 0, "its spectra": [1.0, 2.0, 3.0]})
    with pytest.raises(InputError, match=r"differs in seed \(0 then, 1 now\)"):
        read_checkpoint(tmp_path / "c.nc", {"seed": 1})
    with pytest.raises(InputError, match="differs in its spectra"):
        read_checkpoint(tmp_path / "c.nc", {"its spectra": [1.0, 2.001, 3.0]})


def test_a_stored_checkpoint_of_this_format_resumes():
    stored = read_checkpoint(SAMPLES / "simulated_checkpoint_v2.nc", {})
    resumed, _ = sampler(max_steps=40, walkers=8).run(stored)
    assert (stored.step, stored.warm_up, resumed.step) == (32, 24, 40)
    np.testing.assert_array_equal(resumed.samples[:8], stored.samples)


def test_a_checkpoint_of_the_first_format_keeps_its_samples_and_gets_a_new_surrogate():
    stored = read_checkpoint(SAMPLES / "simulated_fit_v1" / "checkpoint.nc", {})
    size, draws = stored.position.shape[1], len(stored.samples)
    target = Target(
        lambda states: -np.sum(states**2, axis=1) / 2,
        lambda state: (np.zeros(1), np.zeros((1, size))),
        np.ones(size, bool),
        *np.outer([-np.inf, np.inf], np.ones(size)),
    )
    resumed, _ = mcmc.Sampler(target, lambda states: states, Settings(max_steps=176)).run(stored)
    assert (stored.step, resumed.warm_up, len(resumed.samples)) == (170, 160, 16)
    np.testing.assert_array_equal(resumed.samples[:draws], stored.samples)
    assert np.isfinite(resumed.surrogate(resumed.position)[1]).all()


@pytest.mark.parametrize(
    ("still", "warm_up", "expected"), [(0, 24, 24), (1, 24, 64), (8, 24, 24), (1, 40, 40)]
)
def test_a_stranded_walker_takes_the_warm_up_up_again(still, warm_up, expected):
    """But not if all stand still, which no new stand-in would mend, nor before the chain has doubled."""
    settings = {"effective_samples": 10**6, "walkers": 8}
    chain, _ = run(max_steps=64, **settings)
    samples = chain.samples.copy()
    samples[:, :still] = chain.position[:still]
    resumed, _ = sampler(max_steps=72, **settings).run(replace(chain, samples=samples, warm_up=warm_up))
    assert resumed.warm_up == expected
    assert len(resumed.samples) == 8 + len(samples) * (expected == warm_up)


def test_the_warm_up_goes_on_while_walkers_stick():
    def rugged(states):
        return banana(states) + 4 * np.sin(1e3 * states[:, 0])

    each = sampler(rugged, max_steps=60, walkers=8)
    assert each.run(each.start(GUESS))[0].warm_up is None
    assert run(max_steps=30)[0].warm_up == 24


@pytest.mark.slow
def test_a_sum_of_lognormal_amounts_is_sampled_correctly():
    """A thin, curved sheet, as when a limb view fixes the column of a gas whose profile is free."""
    size, total, error = 6, 8.0, 0.05

    def log_probability(states):
        return -(((np.exp(states).sum(axis=1) - total) / error) ** 2 + np.sum(states**2, axis=1)) / 2

    def linearise(state):
        return np.array([np.exp(state).sum() - total]) / error, np.r_[0 * state, np.exp(state)][None] / error

    bounds = np.outer([-np.inf, np.inf], np.ones(size))
    target = Target(log_probability, linearise, np.ones(size, bool), *bounds, np.eye(size))
    each = mcmc.Sampler(target, lambda states: states, Settings(max_steps=400))
    chain, diagnosis = each.run(each.start(guess(size, 0.29, 0.01)))
    assert not diagnosis.failures(1000)
    prior = np.random.default_rng(0).normal(size=(400_000, size))
    kept = prior[np.abs(np.exp(prior).sum(axis=1) - total) < 2 * error]
    assert stats.ks_2samp(chain.samples[::3].max(axis=2).ravel(), kept.max(axis=1)).pvalue > 0.005


def autoregressive(memory, steps):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(steps, 32, 1)), axis=0)


def test_the_effective_size_of_an_autoregressive_chain():
    diagnosis = diagnose(autoregressive(0.8, 2000))
    assert diagnosis.effective_samples[0] == pytest.approx(2000 * 32 * 0.2 / 1.8, rel=0.12)
    assert not diagnosis.failures(1000)


def test_the_autocorrelation_time_is_emcees():
    chain = np.concatenate([autoregressive(memory, 301) for memory in np.linspace(0, 0.99, 20)], axis=2)
    np.testing.assert_allclose(integrated_time(chain), autocorr.integrated_time(chain, tol=0), 1e-9)


def test_short_stuck_and_separated_chains_do_not_pass():
    assert "autocorrelation times" in diagnose(autoregressive(0.95, 200)).failures(1)[0]
    assert "undefined" in diagnose(autoregressive(0, 3)).failures(1)[0]
    stuck = autoregressive(0, 500)
    stuck[:, 3] = 0.1
    assert "undefined" in diagnose(stuck).failures(1)[0]
    assert "R-hat" in diagnose(autoregressive(0, 500) + np.arange(32)[:, None] % 2).failures(1)[0]


def test_the_surrogate_of_a_quadratic_model_has_its_gradient():
    random = np.random.default_rng(0)
    slope, bend = 3 * random.normal(size=(6, 4)), random.normal(size=(6, 4, 4))
    bend += bend.swapaxes(1, 2)

    def linearise(state):
        return 1 + (slope + bend @ state / 2) @ state, slope + bend @ state

    states = random.normal(size=(40, 4))
    surrogate = Surrogate.fit(linearise, states)
    expected = [residual @ jacobian for residual, jacobian in map(linearise, states[:3] + 0.5)]
    np.testing.assert_allclose(surrogate(states[:3] + 0.5)[1], expected, rtol=1e-2)


def test_the_surrogate_is_cubic_along_its_first_axes():
    def linearise(state):
        x, y = state
        return np.array([x**3 - x * y**2, y]), np.array([[3 * x**2 - y**2, -2 * x * y], [0, 1]])

    states = np.random.default_rng(0).normal(size=(40, 2))
    expected = [residual @ jacobian for residual, jacobian in map(linearise, 2 * states)]
    np.testing.assert_allclose(
        Surrogate.fit(linearise, states)(2 * states)[1], expected, rtol=1e-2, atol=1e-2
    )
