# A whole Prometheus config for a plant. Put your own nodes in `targets`.

global:
  # An overload flag stands for 20 s at least, so no storm falls between two scrapes.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - /usr/share/en2/monitoring/alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: en2
    static_configs:
      - targets: ["127.0.0.1:9464", "192.0.2.2:9464"]
