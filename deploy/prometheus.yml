global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: kalmanac
    # List every worker: each reports only the sites that it holds.
    static_configs:
      - targets: [worker:8600]
    # With a token:
    # authorization:
    #   credentials_file: /run/secrets/kalmanac_token
