"""Conditioning, against the same formulas on dense matrices."""

import numpy as np
import pytest

from kalmanac_models.reconcile import conditioning
from kalmanac_models.reconcile.conditioning import Evidence, condition, fold, rivals
from kalmanac_models.reconcile.covariance import covariance, scales
from kalmanac_models.reconcile.error_model import ErrorModel
from kalmanac_models.reconcile.least_squares import shares

PARTS = ErrorModel(1800).parts
LENGTH = 300
MEAN = 100 + 20 * np.sin(np.arange(LENGTH) / 7.6)
SD = 0.03 * MEAN * (1 - np.exp(-np.arange(1, LENGTH + 1) / 10))


def dense_covariance():
    lags = np.subtract.outer(np.arange(LENGTH), np.arange(LENGTH))
    impulses = [np.tril(decay ** np.abs(lags)) * np.sqrt(shock) for decay, shock in PARTS.T]
    total = sum(impulse @ impulse.T for impulse in impulses)
    scale = SD / np.sqrt(np.diag(total))
    return total * np.outer(scale, scale)


def errors_of(spans):
    return covariance(scales(SD, PARTS), PARTS, np.array(spans, float), np.zeros((len(spans), 4)))


def solve(spans, ratios, noise=None):
    values = shares(np.array(spans, float), LENGTH) @ MEAN * ratios
    noise = np.diag(np.zeros(len(spans)) if noise is None else noise)
    return values, condition(MEAN, SD, errors_of(spans), values, noise, 0.75)


def random_targets(seed):
    random = np.random.default_rng(seed)
    spans = np.sort(random.uniform(0, LENGTH, (9, 2)))
    spans[:3] = np.floor(spans[:3]) + np.array([0, 1])
    spans[0, 1] = spans[0, 0] + 1
    return spans, random.normal(1, 0.01, 9), np.where(np.arange(9) < 3, 0.0, random.uniform(1, 900, 9))


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_sums_and_points_equal_the_dense_formula(seed):
    spans, ratios, noise = random_targets(seed)
    values, solution = solve(spans, ratios, noise)
    dense, rows = dense_covariance(), shares(spans, LENGTH)
    gain = dense @ rows.T @ np.linalg.inv(rows @ dense @ rows.T + np.diag(noise))
    assert solution.shift == pytest.approx(gain @ (values - rows @ MEAN), abs=1e-8)
    assert solution.variance == pytest.approx(np.diag(dense - gain @ rows @ dense), abs=1e-8)
    assert solution.after == pytest.approx(rows @ (MEAN + solution.shift))
    assert solution.after[:3] == pytest.approx(values[:3], rel=1e-12)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cut", [1, 40, 150, LENGTH])
def test_folding_away_the_tail_leaves_the_head_as_it_was(seed, cut):
    spans, ratios, noise = random_targets(seed)
    values, whole = solve(spans, ratios, noise)
    head = fold(
        MEAN, scales(SD, PARTS), PARTS, Evidence(spans, np.zeros((9, 4)), values, np.diag(noise)), cut
    )
    errors = covariance(scales(SD[:cut], PARTS), PARTS, head.spans, head.exits)
    shift, variance, *_ = condition(MEAN[:cut], SD[:cut], errors, head.values, head.noise, 0.75)
    assert len(head.values) <= np.count_nonzero(spans[:, 0] < cut) + 4
    assert shift == pytest.approx(whole.shift[:cut], abs=1e-7)
    assert variance == pytest.approx(whole.variance[:cut], abs=1e-7)


def test_exact_targets_that_follow_from_others_are_implied_or_contradicted():
    spans = [[0, 100], [100, 200], [200, 300], [0, 200], [0, 200]]
    values, solution = solve(spans, [1.02, 1.02, 1.0, 1.02, 1.03])
    assert list(solution.fates[3:]) == [conditioning.IMPLIED, conditioning.CONTRADICTED]
    assert solution.after[:4] == pytest.approx(values[:4], rel=1e-12)
    assert list(rivals(errors_of(spans), np.arange(3), 4)) == [0, 1]


def test_targets_that_force_their_difference_into_one_interval_leave_the_path_sane():
    _, solution = solve([[0, 200], [0, 201]], [1.0, 1.05])
    assert list(solution.fates) == [conditioning.USED, conditioning.UNREACHABLE]
    assert solution.shift == pytest.approx(0, abs=1e-9)


def test_opposite_totals_side_by_side_make_no_step():
    _, solution = solve([[48, 96], [96, 144]], [1.05, 0.95])
    jump = 0.05 * (MEAN[95] + MEAN[96])  # What scaling each day would do.
    assert np.abs(np.diff(solution.shift)).max() < 0.1 * jump
