route:
  receiver: tickets
  # One heat wave, or one dead feed, touches many sites: tell of them together.
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: [severity="critical"]
      receiver: on-call
      repeat_interval: 1h

inhibit_rules:
  # A broken feed or model explains the errors that follow from it.
  - source_matchers: [severity="critical", site!=""]
    target_matchers: [severity="warning", site!=""]
    equal: [site, series]

# Until these are given somewhere to send to, alerts show only on Alertmanager's own page. For example:
#   - name: on-call
#     webhook_configs:
#       - url: https://pager.example/hook
receivers:
  - name: on-call
  - name: tickets
