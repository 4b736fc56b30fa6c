"""The regressors of the correction: what recent errors and the other banks say about each lead."""

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.features.calendar import HOLIDAY, MINUTE, WEEKEND
from kalmanac_models.forecasters.profile.banks import FAST, INPUTS, PLAIN, SLOW
from kalmanac_models.forecasters.profile.recent import DAY, DAYS, ERROR, HOURS, SIZE, SPREAD
from kalmanac_models.forecasters.profile.regressions import Singles

TERMS = 32
LOCAL_TERMS = 24  # The first so many may also weigh differently by the origin's time of day.
LAST_ERROR, DAY_ERROR, FAST_VIEW = 0, 4, 18  # The terms that have a weight before anything is learnt.
TAME = 1.5  # In sizes of error. A term is also given cut off here, so that spikes can count for less.


@kernel
def _tame(term: float) -> float:
    return max(-TAME, min(TAME, term))


@kernel
def make_terms(
    views: Floats, calendar: Ints, lags: Floats, now: int, levels: Floats, places: Floats, off: bool
) -> Singles:
    """A row for each lead within the horizon, in sizes of error.

    `places` says where each lead lies in its span, and `off` whether the last interval was on a day off.
    """
    slots, unit, leads = lags.shape[1] // 7, 1 / levels[SIZE], min(len(calendar), len(places))
    terms = np.empty((leads, TERMS), np.float32)
    error, base = lags[ERROR, now], lags[SLOW, now]
    last, hours = error * unit, levels[HOURS] * unit

    # What is known at the origin is the same for every lead.
    origin = np.zeros(TERMS, np.float32)
    origin[0], origin[1], origin[2] = last, lags[ERROR, now - 1] * unit, lags[ERROR, now - 2] * unit
    origin[3], origin[4], origin[5] = hours, levels[DAY] * unit, levels[DAYS] * unit
    origin[6], origin[7] = lags[ERROR, now - slots] * unit, lags[ERROR, now - 7 * slots] * unit
    origin[8], origin[9] = (lags[FAST, now] - base) * unit, (lags[PLAIN, now] - base) * unit
    origin[10] = (lags[SLOW, now - slots] + lags[ERROR, now - slots] - base) * unit
    origin[11], origin[12] = (
        _tame(last),
        _tame((error + base - lags[ERROR, now - 1] - lags[SLOW, now - 1]) * unit),
    )
    origin[24] = 1.0  # The banks aim near the mean error, and the correction at the median.
    origin[31] = lags[ERROR, now - 2 * slots] * unit
    for lead in range(leads):
        for i in range(len(origin)):
            terms[lead, i] = origin[i]

    today = -calendar[0, MINUTE] * slots // 1440 % slots  # How many leads are left of the last known day.
    swing = 0.3 if slots > 1 else 1.0  # Within a day the base moves by far more than an error.
    day, week = slots, 7 * slots  # The ages of the lead's time of day and time of week, when last seen.
    for lead in range(leads):
        day, week = (day or slots) - 1, (week or 7 * slots) - 1
        slow, then = views[SLOW, lead], lags[ERROR, now - day] * unit
        seen = then + (lags[SLOW, now - day] - slow) * unit
        harder = lags[SPREAD, now - day] / lags[SPREAD, now] - 1
        other_kind = (calendar[lead, WEEKEND] + calendar[lead, HOLIDAY] > 0) != off
        terms[lead, 13], terms[lead, 14] = then, lags[ERROR, now - day - slots] * unit
        terms[lead, 15], terms[lead, 16], terms[lead, 17] = lags[ERROR, now - week] * unit, seen, _tame(seen)
        terms[lead, 18], terms[lead, 19] = (
            (views[FAST, lead] - slow) * unit,
            (views[PLAIN, lead] - slow) * unit,
        )
        terms[lead, 20], terms[lead, 21] = _tame(last + (base - slow) * unit), swing * (slow - base) * unit
        terms[lead, 22] = 0.5 * (views[INPUTS, lead] - lags[INPUTS, now]) * unit
        terms[lead, 23] = 0.5 * (views[SLOW, min(lead + 1, leads - 1)] - slow) * unit
        terms[lead, 25], terms[lead, 26] = last * min(harder, 2.0), hours * min(harder, 2.0)
        terms[lead, 27], terms[lead, 28] = last * places[lead], last * (lead < today)
        terms[lead, 29], terms[lead, 30] = last * other_kind, then * other_kind
    return terms
