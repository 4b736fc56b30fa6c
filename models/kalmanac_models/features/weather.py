"""The best guess at inputs ahead: a forecast as far as it has earned trust, else a normal and an anomaly."""

import math

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.features.calendar import MINUTE, YEARDAY
from kalmanac_models.forecaster import Known, Setup
from kalmanac_models.state import Stateful

DAY = 86400
SEASONS = 12  # Normals are kept for this many times of year, and interpolated.
SLOTS = 48  # And for at most this many times of day.
NORMAL_DAYS = 8 * 365 / SEASONS  # A normal remembers about eight years.
SPILL = 1e-3  # Every value counts this much in every season, so that one not yet seen has a normal too.

# An anomaly is followed at three speeds. The part that each adds to the next fades in so many days.
FOLLOW_DAYS = (0.0, 0.7, 10.0)
FADE_DAYS = (0.3, 2.5, 30.0)

BANDS = 8  # Trust is learnt for this many spans of leads.
TRUST_MEMORY = 0.999  # For each forecast that is scored in a span.
# The sums behind trust. `news` is forecast less guess, and `miss` the forecast's error at the origin.
NEWS_NEWS, NEWS_MISS, MISS_MISS, NEWS_ERROR, MISS_ERROR = range(5)


class Weather(Stateful):
    """Fills in every input of a forecaster, whatever its name. Call `learn` once for every interval.

    >>> weather = Weather(Setup(step=DAY, horizon=2, inputs=("wind",)))
    >>> calendar = np.zeros((2, 10), np.int64)
    >>> weather.learn(Known(calendar[:1], np.array([[7.0]])))
    array([[7.]])
    >>> weather.fill(Known(calendar, np.array([[9.0], [np.nan]]))).round()
    array([[9.],
           [7.]])
    """

    def __init__(self, setup: Setup) -> None:
        inputs, slots = len(setup.inputs), min(SLOTS, max(1, DAY // setup.step))
        self.days = setup.step / DAY
        self.normals = np.full((inputs, 2, SEASONS, slots), np.nan)  # Means, and the weight behind each.
        self.latest = np.zeros((inputs, 5))  # Three anomalies, the latest miss, the next interval's forecast.
        self.latest[:, 4] = np.nan
        # One forecast at a time is on trial: its guess, news and miss by lead.
        self.trial = np.full((inputs, setup.horizon, 3), np.nan)
        self.trial_age = 0
        self.sums = np.zeros((inputs, BANDS, 5))

    def learn(self, known: Known) -> Floats:
        """Take one interval's observed inputs, and return them with any that are missing filled in."""
        age = self.trial_age
        # One step more than the horizon, so that trials start at every time of day in turn.
        self.trial_age = (age + 1) % (self.trial.shape[1] + 1)
        return _learn(
            known.calendar, known.inputs, self.days, self.normals, self.latest, self.trial, age, self.sums
        )

    def fill(self, known: Known) -> Floats:
        """Inputs for the intervals after the last one learnt. Only one never seen nor forecast stays NaN."""
        trial = self.trial_age == 0
        return _fill(
            known.calendar, known.inputs, self.days, self.normals, self.latest, self.trial, trial, self.sums
        )


@kernel
def _place(yearday: int, minute: int, slots: int) -> tuple[int, int, float, int]:
    """The seasons on either side of a time, the share of the later one, and the slot of the day."""
    position = yearday * (SEASONS / 366)
    before = int(position)
    return before, (before + 1) % SEASONS, position - before, minute * slots // 1440


@kernel
def _band(lead: int, horizon: int) -> int:
    """Spans are shortest at the first leads, where trust changes fastest."""
    return min(BANDS - 1, int(BANDS * math.sqrt(lead / horizon)))


@kernel
def _learn(
    calendar: Ints,
    observed: Floats,
    days: float,
    normals: Floats,
    latest: Floats,
    trial: Floats,
    age: int,
    sums: Floats,
) -> Floats:
    filled = np.empty((1, len(normals)))
    slots, horizon = normals.shape[3], trial.shape[1]
    before, after, share, slot = _place(calendar[0, YEARDAY], calendar[0, MINUTE], slots)
    for column in range(len(normals)):
        value, forecast = observed[0, column], latest[column, 4]
        mean, weight = normals[column, 0], normals[column, 1]
        latest[column, 3] = 0.0 if math.isnan(value - forecast) else value - forecast
        latest[column, 4] = np.nan

        if age < horizon:
            error, news, miss = value - trial[column, age, 0], trial[column, age, 1], trial[column, age, 2]
            trial[column, age, 0] = np.nan
            if not math.isnan(error + news):
                kept = sums[column, _band(age, horizon)]
                for at, term in enumerate(
                    (news * news, news * miss, miss * miss, news * error, miss * error)
                ):
                    kept[at] = TRUST_MEMORY * kept[at] + term

        if math.isnan(value):
            value = forecast
        if not math.isnan(value):
            if math.isnan(mean[0, 0]):
                mean[:], weight[:] = value, 0.0
            for season in range(SEASONS):
                near = (1 - share) * (season == before) + share * (season == after)
                added = (near + SPILL) * days * slots
                weight[season, slot] = min(weight[season, slot], NORMAL_DAYS) + added
                mean[season, slot] += added / weight[season, slot] * (value - mean[season, slot])

        normal = (1 - share) * mean[before, slot] + share * mean[after, slot]
        if math.isnan(value):
            slower = faded = 0.0
            for speed in range(2, -1, -1):
                faded += (latest[column, speed] - slower) * math.exp(-days / FADE_DAYS[speed])
                slower, latest[column, speed] = latest[column, speed], faded
            value = normal + faded
        else:
            for speed in range(3):
                rate = days / (days + FOLLOW_DAYS[speed])
                latest[column, speed] += rate * (value - normal - latest[column, speed])
        filled[0, column] = value
    return filled


@kernel
def _trust(sums: Floats) -> tuple[float, float]:
    """Least-squares weights of news and miss. A forecast is believed until it has been seen to err."""
    ridge = 1e-2 * (sums[NEWS_NEWS] + sums[MISS_MISS])
    if ridge < 1e-100:
        return 1.0, 0.0
    news, miss, both = sums[NEWS_NEWS] + ridge, sums[MISS_MISS] + ridge, sums[NEWS_MISS]
    by_news, by_miss = sums[NEWS_ERROR] + ridge, sums[MISS_ERROR]
    trust = min(1.0, max(0.0, (by_news * miss - by_miss * both) / (news * miss - both * both)))
    return trust, min(trust, max(0.0, (by_miss - trust * both) / miss))


@kernel
def _fill(
    calendar: Ints,
    forecasts: Floats,
    days: float,
    normals: Floats,
    latest: Floats,
    trial: Floats,
    on_trial: bool,
    sums: Floats,
) -> Floats:
    filled = np.empty((len(calendar), len(normals)))
    slots, horizon = normals.shape[3], trial.shape[1]
    fades = math.exp(-days / FADE_DAYS[0]), math.exp(-days / FADE_DAYS[1]), math.exp(-days / FADE_DAYS[2])
    for column in range(len(normals)):
        now, day, weeks, miss = latest[column, 0], latest[column, 1], latest[column, 2], latest[column, 3]
        now, day = now - day, day - weeks
        band, trust, carry = -1, 1.0, 0.0
        for lead in range(len(calendar)):
            before, after, share, slot = _place(calendar[lead, YEARDAY], calendar[lead, MINUTE], slots)
            now, day, weeks = now * fades[0], day * fades[1], weeks * fades[2]
            normal = (1 - share) * normals[column, 0, before, slot] + share * normals[column, 0, after, slot]
            guess, forecast = normal + now + day + weeks, forecasts[lead, column]
            if lead == 0:
                latest[column, 4] = forecast
            if on_trial and lead < horizon:
                trial[column, lead, 0], trial[column, lead, 1] = guess, forecast - guess
                trial[column, lead, 2] = miss
            if math.isnan(forecast) or math.isnan(guess):
                filled[lead, column] = guess if math.isnan(forecast) else forecast
                continue
            if band != _band(lead, horizon):
                band = _band(lead, horizon)
                trust, carry = _trust(sums[column, band])
            filled[lead, column] = guess + trust * (forecast - guess) + carry * miss * (lead < horizon)
    return filled
