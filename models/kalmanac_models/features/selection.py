"""Correlations, to choose a model's inputs (Nguyen and Nabney 2010, section 5.2) and check its residuals."""

import math

import numpy as np
from scipy.special import chdtrc

from kalmanac_models.arrays import Floats, Ints

EXACT = 1e-10  # A share of variance below this is rounding.


def autocorrelation(values: Floats, lags: int) -> Floats:
    """The ACF at lags 0 to `lags`. Missing values add nothing to it."""
    centred = np.nan_to_num(values - np.nanmean(values))
    size = len(values) + lags
    products: Floats = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2, size)[: lags + 1]
    return np.asarray(products / products[0] if products[0] > 0 else np.eye(1, lags + 1)[0])


def partial_autocorrelation(correlations: Floats) -> Floats:
    """The PACF from the ACF, by the Durbin–Levinson recursion."""
    partials: Floats = np.eye(1, len(correlations))[0]
    weights, unexplained = np.zeros(0), 1.0
    for lag in range(1, len(correlations)):
        if unexplained < EXACT:
            break
        partials[lag] = (correlations[lag] - weights @ correlations[lag - 1 : 0 : -1]) / unexplained
        weights = np.append(weights - partials[lag] * weights[::-1], partials[lag])
        unexplained *= 1 - partials[lag] ** 2
    return partials


def strong_lags(values: Floats, longest: int, count: int) -> set[int]:
    """Up to `count` lags of significant PACF, and the highest peak of the ACF."""
    correlations = autocorrelation(values, longest)
    strengths = np.abs(partial_autocorrelation(correlations))
    strongest = 1 + np.argsort(-strengths[1:], kind="stable")[:count]
    lags = {int(lag) for lag in strongest if strengths[lag] > 2 / math.sqrt(len(values))}
    peaks = [lag for lag in range(2, longest) if correlations[lag] == correlations[lag - 1 : lag + 2].max()]
    return lags | set(sorted(peaks, key=lambda lag: -correlations[lag])[:1])


def correlated(inputs: Floats, targets: Floats, most: int, penalty: float) -> Ints:
    """Columns in order of their correlation with what the columns before them leave of the targets.

    The choice ends with the first column that does not raise twice the log likelihood by `penalty`.
    """
    centred = np.column_stack([inputs, targets])
    centred -= centred.mean(axis=0)
    products = centred.T @ centred
    floors = EXACT * products.diagonal() + EXACT**2
    chosen: list[int] = []
    while len(chosen) < min(most, inputs.shape[1]) and products[-1, -1] > floors[-1]:
        left = products.diagonal()[:-1]
        gains = products[-1, :-1] ** 2 / np.where(left > floors[:-1], left, np.inf)
        best = int(gains.argmax())
        if gains[best] <= products[-1, -1] * -math.expm1(-penalty / len(targets)):
            break
        chosen.append(best)
        products = products - np.outer(products[best], products[best]) / left[best]
    return np.array(chosen, np.int64)


def ljung_box(errors: Floats, lags: int | None = None) -> float:
    """The p-value of the claim that errors are uncorrelated, by default over the root of their count."""
    count = np.count_nonzero(~np.isnan(errors))
    lags = lags or math.isqrt(count)
    if count <= lags:
        return math.nan
    squares = autocorrelation(errors, lags)[1:] ** 2
    return float(chdtrc(lags, count * (count + 2) * np.sum(squares / (count - np.arange(1, lags + 1)))))
