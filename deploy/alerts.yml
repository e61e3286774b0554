# For a Prometheus that scrapes the adapter as job "dexor-adapter": see docs/monitoring.md.
groups:
  - name: dexor-adapter
    rules:
      - alert: DexorDown
        expr: up{job="dexor-adapter"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down, or refuses the scrape's token. Prometheus holds its samples back for about two hours."
      - alert: DexorRefusesWrites
        expr: rate(dexor_http_requests_total{handler=~"write|otlp",code=~"5.."}[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} asks senders to retry. Its logs say why."
      - alert: DexorLosesWrites
        # No sender tries again after these. A 400 has its own alert, as most of such a request is stored.
        expr: >-
          increase(dexor_http_requests_total{handler=~"write|otlp|misdirected",code=~"4..",code!="400"}[10m]) > 0
          or increase(dexor_http_requests_total{handler="otlp",code="500"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers writes with status {{ $labels.code }}, and their senders drop them. Its logs say who, and why."
      - alert: DexorGetsBadWrites
        expr: increase(dexor_http_requests_total{handler=~"write|otlp",code="400"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses all or part of some writes as bad data, which is not sent again. Its logs say whose, and why."
      - alert: DexorGetsNoSamples
        expr: rate(dexor_samples_appended_total[10m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stored no sample for 15 minutes."
      - alert: DexorSenderIsSilent
        # Looking back keeps a sender in mind over a restart of the adapter. After three hours it is taken to be gone for good.
        expr: >-
          time() - (last_over_time(dexor_sender_last_write_timestamp_seconds[3h]) > 0) > 10 * 60 < 3 * 3600
          and on (instance) dexor_samples_appended_total
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.program }} at {{ $labels.address }} has stopped writing to {{ $labels.instance }}."
      - alert: DexorRejectsSamples
        expr: rate(dexor_samples_rejected_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejects samples: {{ $labels.reason }}."
      - alert: DexorDamagedFiles
        expr: dexor_damaged_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has damaged files. See docs/recovery.md."
      - alert: DexorDataIsAboutToGo
        expr: (dexor_pending_removal_bytes > 0 or dexor_pending_removal_samples > 0) and dexor_pending_removal_timestamp_seconds > 0
        labels: {severity: critical}
        annotations:
          summary: >-
            A change of retention or ageing on {{ $labels.instance }} takes
            {{ with printf "dexor_pending_removal_bytes{instance=%q}" $labels.instance | query }}{{ . | first | value | humanize1024 }}B{{ end }}
            of stored data at
            {{ with printf "dexor_pending_removal_timestamp_seconds{instance=%q}" $labels.instance | query }}{{ . | first | value | humanizeTimestamp }}{{ end }}.
            To keep it, put the setting back before then.
      - alert: DexorFilesSetAside
        expr: dexor_set_aside_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not serve {{ $value }} files that its manifest does not list. See docs/recovery.md."
      - alert: DexorDiskFillsUp
        # Six hours span several flushes, each of which frees the space of the write-ahead log.
        expr: dexor_disk_room_bytes <= 0 or predict_linear(dexor_disk_room_bytes[6h], 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will run out of disk within a day."
      - alert: DexorBackgroundWorkFails
        expr: increase(dexor_task_failures_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing at {{ $labels.task }}. Its logs say why."
      - alert: DexorNearSeriesLimit
        expr: dexor_active_series > 0.9 * (dexor_active_series_limit > 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is above 90 % of limits.max_series."
      - alert: DexorSeriesLimitReached
        expr: dexor_series_limit_reached > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} refuses new series of {{ $labels.label }}="{{ $labels.value }}", which is at its limit in limits.max_series_by.'
      - alert: DexorTooManyReplicas
        expr: rate(dexor_ha_excess_replica_samples_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets a series from more than two replicas. An exporter may have a label named as ha.replica_label."
      - alert: DexorUploadsLag
        expr: dexor_block_unuploaded_bytes > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has blocks that are not in the bucket."
      - alert: DexorObjectsAreArchived
        expr: dexor_bucket_archived_objects > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read objects that a lifecycle rule has archived. See docs/object-storage.md."
      - alert: DexorBackupIsOld
        expr: time() - dexor_backup_last_success_timestamp_seconds > 2 * (dexor_backup_interval_seconds > 0)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no whole backup from the last two backup.interval. See its status page."
      - alert: DexorBackupsAreFailing
        expr: increase(dexor_backup_failures_total[90m]) > 0
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to make or prune its scheduled backups. See its status page."
      - alert: DexorRulesAreFailing
        expr: dexor_rules_failing > 0 or increase(dexor_rule_fill_errors_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has rules that fail. See its /rules page."
      - alert: DexorPeerFailing
        expr: dexor_peer_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot compare its samples with those of {{ $labels.peer }}. Its status page says why."
      - alert: DexorBehindPeer
        expr: dexor_peer_caught_up == 0 and dexor_peer_up == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not caught up with {{ $labels.peer }} for an hour. See its status page."
      - alert: DexorConfigReloadFailed
        expr: dexor_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} kept its old configuration, and would not start with the new one."
