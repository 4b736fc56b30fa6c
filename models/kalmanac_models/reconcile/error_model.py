"""How a forecaster's errors hang together from one lead to another, learnt from its own past paths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.durations import DAY, HOUR, YEAR
from kalmanac_models.state import Stateful

# The parts fade over hours (timing), days (weather) and months (seasons); the last is a random walk.
MEMORIES = np.array([4 * HOUR, 3 * DAY, 60 * DAY])
PRIOR_VARIANCES = np.array([0.35, 0.45, 0.15, 0.15])  # Only their ratios matter. The walk's is over a year.
PRIOR_INFORMATION = 1.0  # Each may well be wrong by a factor of e.

POINTS = 11  # Leads kept from a window: a prime, so that they fall at different times of day.
GROWTH = 4  # From one length of window to the next. The shortest is a day, or `POINTS` steps.
FORGETTING = 0.995  # Per window scored.
LONGEST_MOVE = 0.5  # Of a log variance, at one window.
BOUNDS = np.log(PRIOR_VARIANCES / 30), np.log(PRIOR_VARIANCES * 30)  # Keep the correlations invertible.


@dataclass
class Sample(Stateful):
    """A few leads of a past path, from a window that lay as far ahead as it is long."""

    first: int
    leads: Ints
    mean: Floats
    sd: Floats


class ErrorModel(Stateful):
    """The mix of autoregressive parts in a forecaster's errors, by recursive maximum likelihood.

    The forecaster's own spread gives each lead's variance, so only correlations are learnt here. Each
    window's overall size is left free: neither a spike nor bands that are too wide can distort the mix.
    """

    def __init__(self, step: int) -> None:
        self.step = step
        self.log_variances = np.log(PRIOR_VARIANCES)
        self.information = np.zeros((len(PRIOR_VARIANCES), len(PRIOR_VARIANCES)))
        self.samples: list[Sample] = []

    @property
    def parts(self) -> Floats:
        """Each part's decay per step, above the variance of its shocks."""
        decays = np.exp(-self.step / MEMORIES)
        shocks = np.exp(self.log_variances) * np.append(1 - decays**2, self.step / YEAR)
        return np.array([np.append(decays, 1.0), shocks])

    def watch(self, first: int, mean: Floats, sd: Floats) -> None:
        """Sample a path that starts at interval `first`, in each window that overlaps none of its length."""
        length = max(POINTS, DAY // self.step)
        while 2 * length <= len(mean):
            if not any(old.leads[0] == length and old.first + length > first for old in self.samples):
                leads = length + np.arange(POINTS) * length // POINTS
                self.samples.append(Sample(first, leads, mean[leads], sd[leads]))
            length *= GROWTH

    def learn(self, position: int, past: Callable[[int, int], Floats]) -> None:
        """Score the samples that end before `position`. `past(first, count)` is what came, or NaN."""
        waiting = []
        for sample in self.samples:
            if sample.first + sample.leads[-1] >= position:
                waiting.append(sample)
                continue
            errors = (past(sample.first, sample.leads[-1] + 1)[sample.leads] - sample.mean) / sample.sd
            known = ~np.isnan(errors)
            if np.count_nonzero(errors[known]) > POINTS // 2:
                self._update(sample.leads[known], errors[known])
        self.samples = waiting

    def _update(self, leads: Ints, errors: Floats) -> None:
        """One step of Fisher scoring."""
        shares = self._correlations(leads)
        correlation, own = shares.sum(axis=0), np.diagonal(shares, axis1=1, axis2=2)
        slopes = shares - correlation * (own[:, :, None] + own[:, None, :]) / 2  # By each log variance.
        inverse = np.linalg.inv(correlation)
        relative, weighted = inverse @ slopes, inverse @ errors
        traces = np.trace(relative, axis1=1, axis2=2)
        score = (len(leads) * (slopes @ weighted @ weighted) / (errors @ weighted) - traces) / 2
        products = np.einsum("iab,jba->ij", relative, relative)
        information = (products - np.outer(traces, traces) / len(leads)) / 2

        self.information = FORGETTING * self.information + information
        # What is forgotten of the evidence is made up by the prior.
        score += (1 - FORGETTING) * PRIOR_INFORMATION * (np.log(PRIOR_VARIANCES) - self.log_variances)
        move = np.linalg.solve(self.information + PRIOR_INFORMATION * np.eye(len(score)), score)
        self.log_variances = np.clip(self.log_variances + move.clip(-LONGEST_MOVE, LONGEST_MOVE), *BOUNDS)

    def _correlations(self, leads: Ints) -> Floats:
        """By part: its share of the correlation between each two leads."""
        decay, shock = self.parts[:, :, None, None]
        steps = np.minimum.outer(leads, leads) + 1
        grown = np.concatenate([(1 - decay[:-1] ** (2 * steps)) / (1 - decay[:-1] ** 2), steps[None]])
        covariances = shock * grown * decay ** np.abs(np.subtract.outer(leads, leads))
        sd = np.sqrt(covariances.sum(axis=0).diagonal())
        return np.asarray(covariances / np.outer(sd, sd))
