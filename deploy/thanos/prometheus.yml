global:
  scrape_interval: 15s

scrape_configs:
  - job_name: dexor-adapter
    static_configs:
      - targets: ["node-0a:9201", "node-0b:9201", "node-1a:9201", "node-1b:9201"]

# Each series goes to both replicas of one shard.
remote_write:
  - url: http://node-0a:9201/api/v1/write
    send_native_histograms: true
    write_relabel_configs: &shard-0
      - &hash {action: hashmod, source_labels: [__name__, instance], modulus: 2, target_label: __tmp_shard}
      - {action: keep, source_labels: [__tmp_shard], regex: "0"}
      - &tidy {action: labeldrop, regex: __tmp_shard}
  - url: http://node-0b:9201/api/v1/write
    send_native_histograms: true
    write_relabel_configs: *shard-0
  - url: http://node-1a:9201/api/v1/write
    send_native_histograms: true
    write_relabel_configs: &shard-1
      - *hash
      - {action: keep, source_labels: [__tmp_shard], regex: "1"}
      - *tidy
  - url: http://node-1b:9201/api/v1/write
    send_native_histograms: true
    write_relabel_configs: *shard-1
