# A trial on one machine: Kafka, a worker, a replay of the demo's data, and the monitoring around them.
# docs/operations.md lists the addresses, and what to change for production.

x-kalmanac: &kalmanac
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      EXTRAS: "[demo]"
  environment:
    KALMANAC_KAFKA_BROKERS: kafka:19092
  init: true

x-probe: &probe
  interval: 10s
  timeout: 10s
  retries: 12

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    ports:
      - 127.0.0.1:9092:9092
    healthcheck:
      <<: *probe
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]

  # It ends before the worker starts, so that the worker merges whole topics by time.
  replay:
    <<: *kalmanac
    command:
      - sh
      - -ec
      - |
        kalmanac demo --print-config > demo.toml
        kalmanac demo --records > demo.jsonl
        kalmanac publish demo.jsonl --config demo.toml
    healthcheck:
      disable: true
    depends_on:
      kafka:
        condition: service_healthy

  # Its health check, /readyz, is in the image.
  worker:
    <<: *kalmanac
    command:
      - sh
      - -ec
      - |
        kalmanac demo --print-config > demo.toml
        exec kalmanac worker --config demo.toml
    restart: unless-stopped
    ports:
      - 127.0.0.1:8600:8600
    depends_on:
      replay:
        condition: service_completed_successfully

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/rules.yml:/etc/prometheus/rules.yml:ro
    ports:
      - 127.0.0.1:9090:9090
    healthcheck:
      <<: *probe
      test: [CMD, wget, -qO-, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
    ports:
      - 127.0.0.1:9093:9093
    healthcheck:
      <<: *probe
      test: [CMD, wget, -qO-, "http://127.0.0.1:9093/-/ready"]

  grafana:
    image: grafana/grafana:12.1.0
    # Anyone on this machine may look, and there is no account to guess the password of.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/kalmanac.json
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000
    healthcheck:
      <<: *probe
      test: [CMD, wget, -qO-, "http://127.0.0.1:3000/api/health"]
    depends_on:
      prometheus:
        condition: service_healthy
