"""Run emcee from an optimal estimate until the convergence test passes."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import emcee
import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.retrieval.settings import Settings
from titanrt.retrieval.solvers.estimation import Estimate
from titanrt.retrieval.solvers.sampling.chain import Chain
from titanrt.retrieval.solvers.sampling.convergence import Diagnosis, diagnose
from titanrt.retrieval.solvers.sampling.moves import Target, mixture
from titanrt.retrieval.solvers.sampling.surrogate import Surrogate

BLOCK = 32  # steps between tests of convergence
# After each of these steps the proposal is refitted and the samples are dropped. Then it is frozen.
ADAPTATIONS = (32, 64, 96, 160)
MAX_DRAWS = 2048  # a longer chain is thinned, so that memory and checkpoints stay small
CHECKPOINT_SECONDS = 5.0


@dataclass(frozen=True)
class Sampler:
    """``quantities`` turns states, along leading axes, into the numbers that must converge."""

    target: Target
    quantities: Callable[[Array], Array]
    settings: Settings

    def start(self, estimate: Estimate) -> Chain:
        """Scatter the walkers as the estimate's covariance says, within what the priors allow."""
        root, walkers = np.linalg.cholesky(estimate.covariance), self.settings.walkers
        random = np.random.default_rng([self.settings.seed, 0])
        states = np.empty((max(walkers, _fitting_states(len(root))), len(root)))
        log_probability = np.full(len(states), -np.inf)
        for attempt in range(2000):
            if not (lost := ~np.isfinite(log_probability)).any():
                # The likeliest: the ends of a straight scatter lie far off a curved ridge.
                best, empty = np.argsort(-log_probability)[:walkers], np.empty((0, walkers, len(root)))
                surrogate = Surrogate.fit(self.target.linearise, states)
                return Chain(0, states[best], log_probability[best], surrogate, empty, empty[..., 0])
            states[lost] = (
                estimate.state + 0.995**attempt * random.standard_normal(states[lost].shape) @ root.T
            )
            log_probability[lost] = self.target.log_probability(states[lost])
        raise InputError(
            "the best fit lies at the edge of what the priors and tables allow. Widen the priors."
        )

    def run(
        self,
        chain: Chain,
        save: Callable[[Chain], None] = lambda chain: None,
        report: Callable[[float, str], None] = lambda share, note: None,
    ) -> tuple[Chain, Diagnosis]:
        """Go on until convergence or ``max_steps`` in all. However it ends, the last whole block is saved."""
        target = self.settings.effective_samples
        saved, saved_at = chain, time.monotonic()
        try:
            while True:
                warm = chain.step > ADAPTATIONS[-1]
                diagnosis = diagnose(self.quantities(chain.samples)) if warm else Diagnosis.unknown()
                if not diagnosis.failures(target):
                    report(1.0, f"converged at step {chain.step}")
                    return chain, diagnosis
                if chain.step >= self.settings.max_steps:
                    return chain, diagnosis
                kept = max(chain.step - ADAPTATIONS[-1], 0)
                expected = max(kept / max(diagnosis.progress(target), 0.01), 2 * ADAPTATIONS[-1])
                total = min(ADAPTATIONS[-1] + expected, self.settings.max_steps)
                report(min(chain.step / total, 0.99), f"step {chain.step}" if warm else "warming up")
                chain = self._advance(chain)
                if time.monotonic() - saved_at >= CHECKPOINT_SECONDS:
                    save(chain)
                    saved, saved_at = chain, time.monotonic()
        finally:
            if chain is not saved:
                save(chain)

    def _advance(self, chain: Chain) -> Chain:
        """Take the steps to the end of the block."""
        if chain.step in ADAPTATIONS:
            recent = chain.samples[len(chain.samples) // 4 :].reshape(-1, chain.position.shape[1])
            count = min(len(recent), _fitting_states(recent.shape[1]))
            states = np.random.default_rng([self.settings.seed, chain.step]).choice(
                recent, count, replace=False
            )
            chain = replace(
                chain,
                surrogate=Surrogate.fit(self.target.linearise, states),
                samples=chain.samples[:0],
                sample_log_probability=chain.sample_log_probability[:0],
            )
        moves = mixture(self.target, chain.surrogate)
        ensemble = emcee.EnsembleSampler(
            *chain.position.shape, self.target.log_probability, moves=moves, vectorize=True
        )
        state = emcee.State(chain.position, log_prob=chain.log_probability)
        samples, log_probabilities = [chain.samples], [chain.sample_log_probability]
        last = min((chain.step // BLOCK + 1) * BLOCK, self.settings.max_steps)
        for step in range(chain.step + 1, last + 1):
            state.random_state = np.random.RandomState(
                np.random.MT19937([self.settings.seed, step])
            ).get_state()
            state = ensemble.run_mcmc(state, 1, store=False, skip_initial_state_check=True)
            if (step - ADAPTATIONS[-1]) % chain.thin == 0:
                samples.append(state.coords[None])
                log_probabilities.append(state.log_prob[None])
        kept, kept_log_probability, thin = (
            np.concatenate(samples),
            np.concatenate(log_probabilities),
            chain.thin,
        )
        if last % BLOCK == 0 and len(kept) >= max(
            MAX_DRAWS, 4 * self.settings.effective_samples / self.settings.walkers
        ):
            kept, kept_log_probability, thin = kept[1::2], kept_log_probability[1::2], 2 * thin
        return Chain(last, state.coords, state.log_prob, chain.surrogate, kept, kept_log_probability, thin)


def _fitting_states(coordinates: int) -> int:
    """Several times as many states as the stand-in has unknowns for each derivative."""
    return 64 + 4 * coordinates
