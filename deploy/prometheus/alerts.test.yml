# Run with: promtool test rules deploy/prometheus/alerts.test.yml
# Each case lists everything that fires, so a rule that fires wrongly fails it too.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy system, with a restart and a backlog that drains
    interval: 1m
    input_series:
      - {series: 'up{job="fleetwear", instance="a"}', values: 1x30 0 0 0 1x100}
      - {series: 'fleetwear_ready{job="fleetwear", instance="a"}', values: 1x30 stale _ _ 0 1x100}
      - {series: fleetwear_checkpoint_age_seconds, values: 4x130}
      - {series: 'fleetwear_failures_total{source="kafka"}', values: 0x60 3x70}
      - {series: fleetwear_lag_messages, values: 2000000-15000x130}
      - {series: 'fleetwear_expired_messages_total{topic="status"}', values: 0x130}
      - {series: fleetwear_losses, values: 0x130}
      - {series: 'fleetwear_policy_info{version="old"}', values: 1x40 stale}
      - {series: 'fleetwear_policy_info{version="new"}', values: _x30 1x100}
      - {series: fleetwear_messages_total, values: 0+1000x30 0+1000x100}
      - {series: fleetwear_records_total, values: 0+990x30 0+990x100}
      - {series: fleetwear_rejects_total, values: 0+10x30 0+10x100}
      - {series: fleetwear_late_records_total, values: 0+1x30 0+1x100}
      - {series: fleetwear_trucks, values: 1000x130}
      - {series: fleetwear_silent_trucks, values: 50x130}
      - {series: fleetwear_stale_trucks, values: 1000-5x130}
      - {series: 'fleetwear_model_disagrees{component="turbo"}', values: 0x30 1x20 0x80}
      - {series: 'fleetwear_failures_total{source="refit"}', values: 0x130}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[130m])', eval_time: 130m, exp_samples: []}

  - name: one worker dies, and later the other is not ready
    interval: 1m
    input_series:
      - {series: 'up{job="fleetwear", instance="a"}', values: 0x40}
      - {series: 'fleetwear_ready{job="fleetwear", instance="b"}', values: 1x20 0x20}
    promql_expr_test:
      - {expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 9m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="FleetwearWorkerUnavailable"}', value: 1}
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="FleetwearWorkerUnavailable"}', value: 2}
          - {labels: '{alertname="FleetwearNoWorkerReady"}', value: 1}

  - name: the disk is full, the backlog grows, and in the end Kafka deletes it
    interval: 1m
    input_series:
      - &ready {series: 'fleetwear_ready{job="fleetwear", instance="a"}', values: 1x130}
      - {series: 'fleetwear_checkpoint_age_seconds{instance="b"}', values: 0+60x40}
      - {series: 'fleetwear_failures_total{source="store"}', values: 0+6x40}
      - {series: fleetwear_lag_messages, values: 0+5000x40}
      - {series: 'fleetwear_expired_messages_total{topic="status"}', values: 0x30 900x10}
      - {series: fleetwear_losses, values: 0x30 1x10}
    alert_rule_test:
      - alertname: FleetwearCheckpointsStuck
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations: {summary: "b cannot commit. Check the store's disk, and Kafka."}
      - {alertname: FleetwearMessagesExpired, eval_time: 30m, exp_alerts: []}
    promql_expr_test:
      - expr: *firing
        eval_time: 32m
        exp_samples:
          - {labels: '{alertname="FleetwearCheckpointsStuck"}', value: 1}
          - {labels: '{alertname="FleetwearFailures"}', value: 1}
          - {labels: '{alertname="FleetwearFallingBehind"}', value: 1}
          - {labels: '{alertname="FleetwearMessagesExpired"}', value: 1}
          - {labels: '{alertname="FleetwearDataLost"}', value: 1}

  - name: the feed goes bad, and then stops
    interval: 1m
    input_series:
      - *ready
      - {series: fleetwear_messages_total, values: 0+1000x40 40000x90}
      - {series: fleetwear_records_total, values: 0+900x40 36000x90}
      - {series: 'fleetwear_rejects_total{reason="time"}', values: 0+100x40 4000x90}
      - {series: fleetwear_late_records_total, values: 0+20x40 800x90}
      - {series: fleetwear_trucks, values: 1000x130}
      - {series: fleetwear_silent_trucks, values: 0x40 300x90}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="FleetwearManyRejects"}', value: 1}
          - {labels: '{alertname="FleetwearManyLateRecords"}', value: 1}
      - expr: *firing
        eval_time: 110m
        exp_samples:
          - {labels: '{alertname="FleetwearFeedStopped"}', value: 1}
          - {labels: '{alertname="FleetwearManySilentTrucks"}', value: 1}

  - name: a roll-out is left half done
    interval: 1m
    input_series:
      - *ready
      - {series: 'fleetwear_policy_info{instance="a", version="old"}', values: 1x60}
      - {series: 'fleetwear_policy_info{instance="b", version="new"}', values: 1x60}
      - {series: fleetwear_stale_trucks, values: 500x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="FleetwearPoliciesDiffer"}', value: 1}
          - {labels: '{alertname="FleetwearRebuildStuck"}', value: 1}

  - name: the model is wrong for one component, whichever worker says so, and a refit fails once
    interval: 1m
    input_series:
      - *ready
      - {series: 'fleetwear_model_disagrees{instance="a", component="turbo"}', values: 1x40 stale}
      - {series: 'fleetwear_model_disagrees{instance="b", component="turbo"}', values: _x39 1x90}
      - {series: 'fleetwear_model_disagrees{instance="b", component="brakes"}', values: _x39 0x90}
      - {series: 'fleetwear_failures_total{source="refit"}', values: 0x50 1x80}
    promql_expr_test:
      - expr: *firing
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="FleetwearModelDisagrees"}', value: 1}
          - {labels: '{alertname="FleetwearRefitFailed"}', value: 1}
