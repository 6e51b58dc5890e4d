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

  # Each series' current band; docs/prometheus.md describes it.
  - job_name: fpcb-bands
    scrape_interval: 30s
    scrape_timeout: 25s  # a server's first scrape of a large fleet reads every band
    metrics_path: /metrics/bands
    honor_labels: true  # a pulled series keeps its own job and instance, and so joins with its source
    static_configs:
      - targets: ["127.0.0.1:8000"]
