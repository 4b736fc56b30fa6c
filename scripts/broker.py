#!/usr/bin/env python3
"""Run one Apache Kafka broker on this machine, with no Docker.

It needs Java 17 or later and, the first time, Maven to fetch the jars. The broker listens on loopback and
takes over this process, so Ctrl-C or a signal to its id stops it.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

VERSION = "4.1.1"  # The same as in docker-compose.yml.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "kalmanac"
JARS = CACHE / f"kafka-{VERSION}"
CLUSTER_ID = "a2FsbWFuYWMtYnJva2VyAA"  # Any 16 bytes in base64 will do for a cluster of one.

POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>kalmanac</groupId><artifactId>broker</artifactId><version>0</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"

# A small heap and the quick compiler alone: a laptop's broker should start fast and stay out of the way.
JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{JARS}/*"]


def fetch_jars() -> None:
    if JARS.is_dir():
        return
    if not shutil.which("mvn"):
        sys.exit("Maven is needed once, to fetch Kafka's jars. Install it (Debian: apt install maven).")
    print(f"Fetching Apache Kafka {VERSION} into {JARS}", file=sys.stderr)
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        Path(folder, "pom.xml").write_text(POM)
        if subprocess.run(["mvn", "-B", "-q", COPY_JARS, "-DoutputDirectory=jars"], cwd=folder).returncode:
            sys.exit("Maven could not fetch Kafka's jars. Its reason is above.")
        if not JARS.is_dir():  # Another run may have finished first.
            Path(folder, "jars").rename(JARS)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def properties(data: Path, port: int, listeners: list[str]) -> dict[str, object]:
    controller = f"127.0.0.1:{free_port()}"
    public = ",".join([f"PLAINTEXT://127.0.0.1:{port}", *listeners])
    protocols = ",".join(f"{name}:{name}" for name in ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"))
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"{public},CONTROLLER://{controller}",
        "advertised.listeners": public,
        "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
        "log.dirs": data / "log",
        "auto.create.topics.enable": "false",
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, default=CACHE / "broker", help="where topics are kept")
    parser.add_argument("--listener", action="append", default=[], help="one more, as SSL://127.0.0.1:9093")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a broker setting")
    parser.add_argument("--fetch", action="store_true", help="only fetch the jars")
    options = parser.parse_args()

    if not shutil.which("java"):
        sys.exit(
            "Apache Kafka needs Java 17 or later. Install it (Debian: apt install default-jre-headless)."
        )
    fetch_jars()
    if options.fetch:
        return

    data = options.data.resolve()
    data.mkdir(parents=True, exist_ok=True)
    lines = [f"{name}={value}" for name, value in properties(data, options.port, options.listener).items()]
    settings = data / "server.properties"
    settings.write_text("\n".join([*lines, *options.set, ""]))
    java = [*JAVA, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    if not (data / "log" / "meta.properties").exists():
        prepare = [*java, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", str(settings)]
        if subprocess.run(prepare, stdout=subprocess.DEVNULL).returncode:
            sys.exit(f"Kafka could not prepare {data}. Its reason is above.")
    print(f"Apache Kafka {VERSION} is starting on 127.0.0.1:{options.port}, in {data}", file=sys.stderr)
    os.execvp("java", [*java, "kafka.Kafka", str(settings)])


if __name__ == "__main__":
    main()
