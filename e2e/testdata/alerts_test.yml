# Each alert fires for the instance in trouble, and for no other.
rule_files: [../../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="dexor-adapter",instance="bad"}', values: 0x120}
      - {series: 'up{job="dexor-adapter",instance="good"}', values: 1x120}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="503"}', values: 0+5x120}
      - {series: 'dexor_http_requests_total{instance="good",handler="write",code="503"}', values: 7x120}
      - {series: 'dexor_http_requests_total{instance="good",handler="write",code="204"}', values: 0+5x120}
      - {series: 'dexor_samples_rejected_total{instance="bad",reason="series_limit"}', values: 0+5x120}
      - {series: 'dexor_samples_rejected_total{instance="good",reason="series_limit"}', values: 7x120}
      - {series: 'dexor_damaged_files{instance="bad"}', values: 1x120}
      - {series: 'dexor_damaged_files{instance="good"}', values: 0x120}
      - {series: 'dexor_disk_room_bytes{instance="bad"}', values: 1000-1x120}
      - {series: 'dexor_disk_room_bytes{instance="good"}', values: 100000-1x120}
      - {series: 'dexor_task_failures_total{instance="bad",task="merge"}', values: 0+1x120}
      - {series: 'dexor_task_failures_total{instance="good",task="merge"}', values: 3x120}
      - {series: 'dexor_active_series{instance="bad"}', values: 95x120}
      - {series: 'dexor_active_series_limit{instance="bad"}', values: 100x120}
      - {series: 'dexor_active_series{instance="good"}', values: 95x120}
      - {series: 'dexor_active_series_limit{instance="good"}', values: 0x120}
      - {series: 'dexor_block_unuploaded_bytes{instance="bad"}', values: 9x120}
      - {series: 'dexor_block_unuploaded_bytes{instance="good"}', values: 0x100 9x20}
      - {series: 'dexor_config_last_reload_successful{instance="bad"}', values: 0x120}
      - {series: 'dexor_config_last_reload_successful{instance="good"}', values: 1x120}
      - {series: 'dexor_ha_excess_replica_samples_total{instance="bad"}', values: 0+5x120}
      - {series: 'dexor_ha_excess_replica_samples_total{instance="good"}', values: 7x120}
      - {series: 'dexor_set_aside_files{instance="bad"}', values: 2x120}
      - {series: 'dexor_set_aside_files{instance="good"}', values: 0x120}
      - {series: 'dexor_pending_removal_bytes{instance="bad"}', values: 2097152x120}
      - {series: 'dexor_pending_removal_samples{instance="bad"}', values: 9x120}
      - {series: 'dexor_pending_removal_timestamp_seconds{instance="bad"}', values: 86400x120}
      - {series: 'dexor_pending_removal_bytes{instance="good"}', values: 0x120}
      - {series: 'dexor_pending_removal_timestamp_seconds{instance="good"}', values: 0x120}
    alert_rule_test:
      - alertname: DexorDataIsAboutToGo
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: >-
                A change of retention or ageing on bad takes 2MiB of stored data at 1970-01-02 00:00:00 +0000 UTC.
                To keep it, put the setting back before then.
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 2h
        exp_samples: [{labels: '{instance="bad"}', value: 12}]
