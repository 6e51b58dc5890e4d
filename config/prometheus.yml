# Scrapes `fpcb-stream serve`, or `up`. docs/monitoring.md lists the metrics.
#   prometheus --config.file config/prometheus.yml
global:
  evaluation_interval: 30s

rule_files:
  - prometheus-alerts.yml

scrape_configs:
  - job_name: fpcb-stream  # the rules use this name
    scrape_interval: 30s
    # authorization:
    #   credentials_file: /etc/prometheus/fpcb-token  # where the server has a token
    static_configs:
      - targets: ["127.0.0.1:8000"]
