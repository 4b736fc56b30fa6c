apiVersion: 1
providers:
  - name: kalmanac
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
