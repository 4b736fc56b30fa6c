"""The deployment's files, checked by their own tools and against the code."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import get_args

import pytest
import yaml

from kalmanac.monitor.overview import CRITICAL_KINDS
from kalmanac.records import AlertKind

ROOT = Path(__file__).parents[2]
GROUPS = yaml.safe_load((ROOT / "deploy/rules.yml").read_text())["groups"]
ALERTS = [rule for group in GROUPS for rule in group["rules"] if "alert" in rule]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.mark.service
@pytest.mark.parametrize(
    "command",
    [
        "promtool check config deploy/prometheus.yml",
        "promtool test rules deploy/rules.test.yml",
        "amtool check-config deploy/alertmanager.yml",
        "docker-compose config --quiet",
    ],
)
def test_its_own_tool_accepts_each_file(command):
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"needs {program} on the PATH")
    check = subprocess.run(command.split(), cwd=ROOT, capture_output=True, text=True)
    assert check.returncode == 0, check.stdout + check.stderr


def test_every_kind_of_alert_has_a_rule_as_severe_as_the_page_shows_it():
    severities = {
        kind: rule["labels"]["severity"]
        for rule in ALERTS
        for kind in re.findall(r'kind="(\w+)"', rule["expr"])
    }
    assert severities == {
        kind: "critical" if kind in CRITICAL_KINDS else "warning" for kind in get_args(AlertKind)
    }


def test_every_rule_has_a_test_and_a_runbook():
    tested = (ROOT / "deploy/rules.test.yml").read_text()
    for rule in ALERTS:
        page, anchor = rule["annotations"]["runbook"].split("#")
        assert f"\n### {rule['alert']}\n" in (ROOT / page).read_text()
        assert anchor == rule["alert"].lower()
        assert rule["alert"] in tested


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((ROOT / volume.split(":")[0]).exists() for volume in service.get("volumes", []))
        assert "healthcheck" in service or "build" in service  # Our own image has one.


def test_the_image_copies_what_exists_and_is_not_root():
    recipe = (ROOT / "deploy/Dockerfile").read_text()
    let_in = re.findall(r"^!(.+)", (ROOT / "deploy/Dockerfile.dockerignore").read_text(), re.MULTILINE)
    copied = [
        name for names in re.findall(r"^COPY ([^-].*) \S+$", recipe, re.MULTILINE) for name in names.split()
    ]
    assert copied == let_in
    assert all((ROOT / name).exists() for name in copied)
    assert re.search(r"^USER [1-9]\d*$", recipe.rpartition("FROM ")[2], re.MULTILINE)
