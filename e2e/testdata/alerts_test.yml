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
      - {series: 'dexor_series_limit_reached{instance="bad",label="job",value="flood"}', values: 300x120}
      - {series: 'dexor_block_unuploaded_bytes{instance="bad"}', values: 9x120}
      - {series: 'dexor_block_unuploaded_bytes{instance="good"}', values: 0x100 9x20}
      - {series: 'dexor_config_last_reload_successful{instance="bad"}', values: 0x120}
      - {series: 'dexor_config_last_reload_successful{instance="good"}', values: 1x120}
      - {series: 'dexor_ha_excess_replica_samples_total{instance="bad"}', values: 0+5x120}
      - {series: 'dexor_ha_excess_replica_samples_total{instance="good"}', values: 7x120}
      - {series: 'dexor_bucket_archived_objects{instance="bad"}', values: 2x120}
      - {series: 'dexor_bucket_archived_objects{instance="good"}', values: 0x120}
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
        exp_samples: [{labels: '{instance="bad"}', value: 14}]

  # One answer that is not retried is enough.
  - interval: 1m
    input_series:
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="400"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="401"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="403"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="405"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="413"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="415"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="write",code="429"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="otlp",code="400"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="otlp",code="401"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="otlp",code="500"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="bad",handler="misdirected",code="404"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="good",handler="write",code="401"}', values: 7x60}
      - {series: 'dexor_http_requests_total{instance="good",handler="write",code="204"}', values: 0+5x60}
      - {series: 'dexor_http_requests_total{instance="good",handler="write",code="503"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="good",handler="otlp",code="503"}', values: 0x20 1x40}
      - {series: 'dexor_http_requests_total{instance="good",handler="query",code="401"}', values: 0+5x60}
    promql_expr_test:
      - expr: count by (instance, alertname) (ALERTS{alertstate="firing"})
        eval_time: 22m
        exp_samples:
          - {labels: '{instance="bad",alertname="DexorLosesWrites"}', value: 9}
          - {labels: '{instance="bad",alertname="DexorGetsBadWrites"}', value: 2}
      - expr: ALERTS
        eval_time: 40m

  # The adapter "node" restarts at 30m, and "down" does not come back.
  - interval: 1m
    input_series:
      - {series: 'dexor_samples_appended_total{instance="node"}', values: 0+9x30 0+9x300}
      - {series: 'dexor_samples_appended_total{instance="idle"}', values: 0+9x30 270x300}
      - {series: 'dexor_samples_appended_total{instance="down"}', values: 0+9x30 stale}
      - {series: 'dexor_sender_last_write_timestamp_seconds{instance="down",address="a",program="Prometheus"}', values: 0+60x30 stale}
      - {series: 'dexor_sender_last_write_timestamp_seconds{instance="node",address="steady",program="Prometheus"}', values: 0+60x30 0x4 2160+60x300}
      - {series: 'dexor_sender_last_write_timestamp_seconds{instance="node",address="moved",program="vmagent"}', values: 0+60x20 0x9 stale}
      - {series: 'dexor_sender_last_write_timestamp_seconds{instance="node",address="not back",program="vmagent"}', values: 0+60x30 stale}
      - {series: 'dexor_sender_last_write_timestamp_seconds{instance="node",address="stopped",program="Alloy"}', values: 0+60x30 0x4 2160+60x4 2400x300}
    alert_rule_test:
      - alertname: DexorSenderIsSilent
        eval_time: 1h
        exp_alerts:
          - exp_labels: {instance: node, address: not back, program: vmagent, severity: warning}
            exp_annotations: {summary: vmagent at not back has stopped writing to node.}
          - exp_labels: {instance: node, address: stopped, program: Alloy, severity: warning}
            exp_annotations: {summary: Alloy at stopped has stopped writing to node.}
      - alertname: DexorSenderIsSilent
        eval_time: 4h
      - alertname: DexorGetsNoSamples
        eval_time: 1h
        exp_alerts:
          - exp_labels: {instance: idle, severity: critical}
            exp_annotations: {summary: idle has stored no sample for 15 minutes.}
  - interval: 1m
    input_series:
      - {series: 'dexor_rules_failing{instance="bad"}', values: 1x60}
      - {series: 'dexor_rules_failing{instance="good"}', values: 1x5 0x55}
    alert_rule_test:
      - alertname: DexorRulesAreFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: bad has rules that fail. See its /rules page.}
  - interval: 1m
    input_series:
      - {series: 'dexor_backup_interval_seconds{instance="off"}', values: 0x300}
      - {series: 'dexor_backup_last_success_timestamp_seconds{instance="off"}', values: 0x300}
      - {series: 'dexor_backup_interval_seconds{instance="fresh"}', values: 3600x300}
      - {series: 'dexor_backup_last_success_timestamp_seconds{instance="fresh"}', values: 0x59 3600x59 7200x59 10800x59 14400x60}
      - {series: 'dexor_backup_failures_total{instance="fresh"}', values: 0x10 1x290}
      - {series: 'dexor_backup_interval_seconds{instance="stuck"}', values: 3600x300}
      - {series: 'dexor_backup_last_success_timestamp_seconds{instance="stuck"}', values: 0x59 3600x240}
      - {series: 'dexor_backup_failures_total{instance="stuck"}', values: 0x59 1x59 2x59 3x59 4x60}
    alert_rule_test:
      - alertname: DexorBackupIsOld
        eval_time: 290m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: warning}
            exp_annotations: {summary: stuck has no whole backup from the last two backup.interval. See its status page.}
      - alertname: DexorBackupsAreFailing
        eval_time: 290m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: warning}
            exp_annotations: {summary: stuck keeps failing to make or prune its scheduled backups. See its status page.}
  - interval: 1m
    input_series:
      - {series: 'dexor_peer_up{instance="a",peer="down"}', values: 0x90}
      - {series: 'dexor_peer_caught_up{instance="a",peer="down"}', values: 0x90}
      - {series: 'dexor_peer_up{instance="a",peer="ahead"}', values: 1x90}
      - {series: 'dexor_peer_caught_up{instance="a",peer="ahead"}', values: 0x90}
      - {series: 'dexor_peer_up{instance="a",peer="restarted"}', values: 0x5 1x85}
      - {series: 'dexor_peer_caught_up{instance="a",peer="restarted"}', values: 0x30 1x60}
    alert_rule_test:
      - alertname: DexorPeerFailing
        eval_time: 80m
        exp_alerts:
          - exp_labels: {instance: a, peer: down, severity: warning}
            exp_annotations: {summary: a cannot compare its samples with those of down. Its status page says why.}
      - alertname: DexorBehindPeer
        eval_time: 80m
        exp_alerts:
          - exp_labels: {instance: a, peer: ahead, severity: warning}
            exp_annotations: {summary: a has not caught up with ahead for an hour. See its status page.}
