# Critical: dealers are not getting their advice, or data is being lost. Tested by alerts.test.yml.
groups:
  - name: fleetwear-workers
    rules:
      - alert: FleetwearNoWorkerReady
        expr: absent(fleetwear_ready{job="fleetwear"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker is ready, so no decisions are made. /readyz says why.

      - alert: FleetwearWorkerUnavailable
        expr: up{job="fleetwear"} == 0 or fleetwear_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is down or not ready."

      - alert: FleetwearCheckpointsStuck
        expr: fleetwear_checkpoint_age_seconds > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot commit. Check the store's disk, and Kafka."

      - alert: FleetwearFailures
        expr: sum by (source) (increase(fleetwear_failures_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Attempts keep failing in {{ $labels.source }}. The workers' logs say why."

      - alert: FleetwearFallingBehind
        expr: |
          sum(fleetwear_lag_messages) > 10000
          and sum(fleetwear_lag_messages) >= sum(fleetwear_lag_messages offset 10m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The backlog is large and not shrinking. Add workers, up to one a partition.

      - alert: FleetwearMessagesExpired
        expr: sum by (topic) (increase(fleetwear_expired_messages_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Kafka deleted unread {{ $labels.topic }} messages. Publish them again."

      - alert: FleetwearDataLost
        expr: max(fleetwear_losses) > 0
        labels: {severity: critical}
        annotations:
          summary: A file is damaged or messages are missing. Run fleetwear check on the store.

      - alert: FleetwearPoliciesDiffer
        expr: count(count by (version) (fleetwear_policy_info)) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Workers advise under different policies. Finish the roll-out.

  - name: fleetwear-data
    rules:
      - alert: FleetwearFeedStopped
        expr: sum(increase(fleetwear_records_total[30m])) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: No status record has been accepted for an hour. Check the poller.

      - alert: FleetwearManyRejects
        expr: sum(rate(fleetwear_rejects_total[15m])) / sum(rate(fleetwear_messages_total[15m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of messages are rejected. The store's rejects view says why.

      - alert: FleetwearManyLateRecords
        expr: sum(rate(fleetwear_late_records_total[1h])) / sum(rate(fleetwear_records_total[1h])) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of records come too late to count. `fleetwear rebuild` folds them in.

      - alert: FleetwearManySilentTrucks
        expr: sum(fleetwear_silent_trucks) / sum(fleetwear_trucks) > 0.2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Over 20% of trucks are silent, and their advice rests on old data.

      - alert: FleetwearRebuildStuck
        expr: |
          sum(fleetwear_stale_trucks) > 0
          and sum(fleetwear_stale_trucks) >= sum(fleetwear_stale_trucks offset 15m)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Trucks wait to be rebuilt from the archive, and get no decisions until then.

  - name: fleetwear-model
    rules:
      - alert: FleetwearModelDisagrees
        expr: max by (component) (fleetwear_model_disagrees) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            The failures of {{ $labels.component }} disagree with the model, so its advice may lose
            money. Check that replacements are reported, and then start a worker with --learn.

      - alert: FleetwearRefitFailed
        expr: sum(increase(fleetwear_failures_total{source="refit"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A quarter's refit failed, and the former version goes on. The log says why.
