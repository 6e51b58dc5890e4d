# Every web server of one service reports the same figures, so the rules take `max without (instance)`.
# None fires per series: a fleet of any size pages once.
groups:
  - name: fpcb-stream-service
    rules:
      - alert: FpcbServerDown
        expr: max without (instance) (up{job="fpcb-stream"}) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No fpcb-stream web server can be scraped, so the other rules are blind.

      - alert: FpcbRedisDown
        expr: max without (instance) (fpcb_redis_up) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: Redis cannot be read. fpcb-stream status has the cause.

      - alert: FpcbProcessMissing
        expr: max without (instance) (fpcb_processes) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "No {{ $labels.role }} is running, so no new bands will come."

      - alert: FpcbRedisNearlyFull
        expr: max without (instance) (fpcb_redis_memory_ratio) > 0.9
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Redis has used {{ $value | humanizePercentage }} of maxmemory; when full it refuses readings."

      - alert: FpcbEntriesLost
        expr: max without (instance) (increase(fpcb_lost_entries_total[1h])) > 0
        labels: {severity: page}
        annotations:
          summary: Someone trimmed readings or jobs before they were handled.

      - alert: FpcbReadingsBacklog
        expr: max without (instance) (fpcb_queue_depth{queue="readings"}) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} readings are waiting. Add an ingester."

      - alert: FpcbBandsSlow
        expr: |
          max without (instance) (
            histogram_quantile(0.9, rate(fpcb_time_to_band_seconds_bucket[1h]))
          ) > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the last hour's bands took more than five minutes. Add a worker.

      - alert: FpcbReadingsRejected
        expr: |
          max without (instance) (
            increase(fpcb_rejected_readings_total[1h])
            / (increase(fpcb_rejected_readings_total[1h]) + increase(fpcb_readings_total[1h]))
          ) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of readings are refused: fpcb-stream watch --stream rejected"

      - alert: FpcbReadingsLate
        expr: |
          max without (instance) (increase(fpcb_late_readings_total[1d]) / increase(fpcb_readings_total[1d])) > 0.1
        for: 2d  # history that is sent once is late too
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of readings come after their day has closed. Raise grace_minutes."

      - alert: FpcbSeriesParked
        expr: max without (instance) (fpcb_series{state="parked"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series keep failing. fpcb-stream status has the cause."

      - alert: FpcbWebhookFailing
        expr: max without (instance) (increase(fpcb_webhook_attempts_total{outcome="retried"}[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A webhook has been failing for half an hour. The scheduler's log names it.

      - alert: FpcbWebhookDropped
        expr: max without (instance) (increase(fpcb_webhook_attempts_total{outcome="dropped"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: An alert was given up without reaching its webhook. The scheduler's log names both.

  - name: fpcb-stream-bands
    rules:
      - alert: FpcbFleetDrift
        expr: max without (instance) (fpcb_alerts_firing{kind="fleet_drift"}) > 0
        labels: {severity: page}
        annotations:
          summary: "The bands are missing too often across the fleet: fpcb-stream coverage --fleet --by week"

      - alert: FpcbBandsLate
        expr: max without (instance) (fpcb_alerts_firing{kind="band_late"}) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Today's band is overdue for {{ $value }} series."

      - alert: FpcbSeriesNeedAttention
        # A few series of a large fleet always have some trouble.
        expr: |
          max without (instance) (fpcb_alerts_firing{kind=~"coverage_drift|unscored|stale|flatline"})
          > ignoring (kind) group_left 0.05 * max without (instance) (sum without (state) (fpcb_series))
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }} is firing on {{ $value }} series, over a twentieth of them."
