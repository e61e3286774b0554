global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: dexor-adapter
    static_configs:
      - targets: ["adapter:9201"]
  - job_name: prometheus
    static_configs:
      - targets: ["localhost:9090"]

remote_write:
  - url: http://adapter:9201/api/v1/write
    send_exemplars: true
    send_native_histograms: true

remote_read:
  - url: http://adapter:9201/api/v1/read
