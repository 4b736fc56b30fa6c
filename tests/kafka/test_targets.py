"""A target sent to a real broker."""

from datetime import timedelta

import pytest

from kalmanac.records import Reading, Target
from kalmanac.simulator import Market

pytestmark = pytest.mark.service


def test_a_target_changes_the_next_outlook_and_the_next_forecast(cluster):
    sites = {}
    for site in "told", "untold":
        records = Market(site, days=3, with_targets=False, forecast_error=None).records()
        sites[site] = [
            record for record in records if isinstance(record, Reading) and record.series == "demand"
        ]
    cluster.publish([reading for readings in sites.values() for reading in readings[:-1]])
    cluster.worker()
    cluster.drain()

    def latest(topic, site):
        return [output for output in cluster.outputs(topic) if output["site"] == site][-1]

    last = sites["told"][-1]
    start, total = last.time + timedelta(minutes=30), 1.1 * sum(latest("forecasts", "told")["mean"][1:49]) / 2
    cluster.publish(
        [Target("told", "demand", "total", start, total, start + timedelta(1), 0.0, "budget", last.time)]
    )
    cluster.wait_for_records("outlooks", 1)
    [result] = latest("outlooks", "told")["targets"]
    assert (result["before"], result["after"], result["weight"]) == pytest.approx((total / 1.1, total, 1))

    cluster.publish([readings[-1] for readings in sites.values()])
    cluster.drain()
    told, untold = (latest("forecasts", site)["mean"][:48] for site in sites)
    assert sum(told) / 2 == pytest.approx(total)
    assert sum(told) > 1.05 * sum(untold)
    assert latest("outlooks", "told")["mean"] == pytest.approx(told)
