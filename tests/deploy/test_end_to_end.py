import json
import math
import re
from datetime import timedelta

import pytest
from msgspec.structs import replace

from kalmanac.records import Reading
from kalmanac.simulator import Market
from services.kafka import require, wait_for
from services.monitor import Client
from services.prometheus import ALERTMANAGER, DEPLOY, monitoring

CALM_DAYS = 37
STEP_UP = 1.15
CONFIG = """
[defaults]
timezone = "Europe/London"
holidays = "GB-ENG"
series = { demand = {}, price = { model = ["profile", "naive"] } }  # So that there are weights to show.
"""


def calm_then_shifted(site):
    market = Market(site, CALM_DAYS + 1, with_targets=False)
    change = market.start + timedelta(CALM_DAYS)
    calm, shifted = [], []
    for record in market.records():
        if (record.issued or record.time) < change:
            calm.append(record)
        elif isinstance(record, Reading) and record.time < change + timedelta(hours=6):
            shifted.append(
                replace(record, value=record.value * STEP_UP) if record.series == "demand" else record
            )
    return calm, shifted


@pytest.mark.service
def test_drift_in_kafka_reaches_a_webhook_and_fills_the_dashboard(cluster, tmp_path):
    require("prometheus", ALERTMANAGER)
    calm, shifted = calm_then_shifted("north")
    cluster.config.write_text(CONFIG)
    cluster.publish(calm)
    workers = [cluster.worker(), cluster.worker()]

    with monitoring(tmp_path, [worker.url for worker in workers]) as watching:

        def answer(query):
            """On a busy machine a scrape may miss its one second, and leave a gap."""
            return wait_for(lambda: watching.query(query), f"an answer to {query}", seconds=60)

        cluster.drain()
        cluster.wait_for(lambda: watching.query("sum(kalmanac_ready) == 2"), "both workers to be ready")
        assert not watching.query('kalmanac_alert_firing{kind="drift", series="demand"}')

        cluster.publish(shifted)
        receiver, alert = cluster.wait_for(
            lambda: watching.notified(kind="drift", series="demand"), "the webhook"
        )
        assert (receiver, alert["status"]) == ("tickets", "firing")
        assert alert["labels"]["alertname"] == "KalmanacDrift"
        assert alert["annotations"]["summary"] == "The level of demand at north has shifted"

        # One worker reports the site, and both give the alert that is on the topic.
        assert len(answer('kalmanac_alert_firing{kind="drift", series="demand"}')) == 1
        cluster.drain()
        alerts = cluster.outputs("alerts")
        published = [one for one in alerts if (one["series"], one["kind"]) == ("demand", "drift")][-1]
        for worker in workers:
            assert published in Client(worker.url).get("/api/alerts", site="north").json()

        dashboard = json.loads((DEPLOY / "grafana/dashboards/kalmanac.json").read_text())
        [variable] = dashboard["templating"]["list"]
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        [site] = watching.api(f"label/{label}/values", **{"match[]": metric})
        for query in (target["expr"] for panel in dashboard["panels"] for target in panel["targets"]):
            found = answer(query.replace("$site", site).replace("$__rate_interval", "1m"))
            assert all(math.isfinite(float(sample["value"][1])) for sample in found), query
        assert {rule["health"] for group in watching.api("rules")["groups"] for rule in group["rules"]} == {
            "ok"
        }
