"""Real Prometheus and Alertmanager on the files of deploy/, with loopback addresses and short waits."""

import json
import shutil
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import yaml

from services.kafka import free_port, wait_for
from services.monitor import Client

DEPLOY = Path(__file__).parents[2] / "deploy"
ALERTMANAGER = "alertmanager" if shutil.which("alertmanager") else "prometheus-alertmanager"  # Debian's name.


class Monitoring:
    def __init__(self, prometheus, notifications):
        self.prometheus = prometheus
        self.notifications = notifications

    def api(self, route, **query):
        return self.prometheus.get(f"/api/v1/{route}", **query).json()["data"]

    def query(self, expression):
        return self.api("query", query=expression)["result"]

    def notified(self, **labels):
        """The receiver and the alert, if the webhook has been told of one with these labels."""
        told = ((message["receiver"], alert) for message in self.notifications for alert in message["alerts"])
        return next((pair for pair in told if labels.items() <= pair[1]["labels"].items()), None)


@contextmanager
def monitoring(folder, workers):
    with ExitStack() as stack:
        hook, notifications = stack.enter_context(_webhook())
        routing = yaml.safe_load((DEPLOY / "alertmanager.yml").read_text())
        routing["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        for receiver in routing["receivers"]:
            receiver["webhook_configs"] = [{"url": hook}]
        flags = [f"--storage.path={folder}/silences", "--cluster.listen-address="]
        alertmanager = stack.enter_context(_server(ALERTMANAGER, routing, flags, folder))

        scraping = yaml.safe_load((DEPLOY / "prometheus.yml").read_text())
        scraping["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        scraping["rule_files"] = [str(DEPLOY / name) for name in scraping["rule_files"]]
        scraping["alerting"]["alertmanagers"][0]["static_configs"] = _targets([alertmanager.url])
        scraping["scrape_configs"][0]["static_configs"] = _targets(workers)
        flags = [f"--storage.tsdb.path={folder}/samples"]
        running = Monitoring(
            stack.enter_context(_server("prometheus", scraping, flags, folder)), notifications
        )
        wait_for(
            lambda: running.api("alertmanagers")["activeAlertmanagers"], "Prometheus to find Alertmanager"
        )
        yield running


def _targets(urls):
    return [{"targets": [url.removeprefix("http://") for url in urls]}]


@contextmanager
def _server(program, config, flags, folder):
    address, file, log = f"127.0.0.1:{free_port()}", folder / f"{program}.yml", folder / f"{program}.log"
    file.write_text(yaml.safe_dump(config))
    command = [program, f"--config.file={file}", f"--web.listen-address={address}", *flags]
    client = Client(f"http://{address}")

    def is_ready():
        assert process.poll() is None, log.read_text()
        try:
            return client.get("/-/ready").status == 200
        except OSError:
            return False

    with log.open("wb") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            wait_for(is_ready, f"{program} to start")
            yield client
        finally:
            process.kill()


@contextmanager
def _webhook():
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", messages
        finally:
            server.shutdown()
