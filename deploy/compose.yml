# Prometheus, dexor-adapter and Grafana. From the checkout:
#
#   docker compose -f deploy/compose.yml up -d
#
# All ports are published on loopback only, as nothing here has a password.
services:
  adapter:
    image: ${ADAPTER_IMAGE:-dexor-adapter}
    build: ..
    command: [--config.file=/etc/dexor-adapter/config.yml]
    ports: ["127.0.0.1:${ADAPTER_PORT:-9201}:9201"]
    volumes:
      - ./dexor-adapter.yml:/etc/dexor-adapter/config.yml:ro
      - adapter-data:/data
    restart: unless-stopped

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.16.0}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus-data:/prometheus
    depends_on: [adapter]
    restart: unless-stopped

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.2.0}
    environment:
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dexor-adapter.json
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana-data:/var/lib/grafana
    depends_on: [adapter]
    restart: unless-stopped

volumes:
  adapter-data:
  prometheus-data:
  grafana-data:
