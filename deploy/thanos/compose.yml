# Two shards with two replicas each, behind Thanos Query. From the checkout:
#
#   make image
#   docker compose -f deploy/thanos/compose.yml up -d
#
# Point Grafana at port 10902. docs/scaling.md explains the layout, and how to
# give each node a bucket.
x-node: &node
  image: ${ADAPTER_IMAGE:-dexor-adapter}
  command: [--config.file=/etc/dexor-adapter/config.yml]
  restart: unless-stopped

x-thanos: &thanos
  image: ${THANOS_IMAGE:-thanosio/thanos:v0.42.0}
  restart: unless-stopped

services:
  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.16.0}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  node-0a:
    <<: *node
    volumes: ["./node-0a.yml:/etc/dexor-adapter/config.yml:ro", "node-0a:/data"]
  sidecar-0a:
    <<: *thanos
    command: [sidecar, "--prometheus.url=http://node-0a:9201"]

  node-0b:
    <<: *node
    volumes: ["./node-0b.yml:/etc/dexor-adapter/config.yml:ro", "node-0b:/data"]
  sidecar-0b:
    <<: *thanos
    command: [sidecar, "--prometheus.url=http://node-0b:9201"]

  node-1a:
    <<: *node
    volumes: ["./node-1a.yml:/etc/dexor-adapter/config.yml:ro", "node-1a:/data"]
  sidecar-1a:
    <<: *thanos
    command: [sidecar, "--prometheus.url=http://node-1a:9201"]

  node-1b:
    <<: *node
    volumes: ["./node-1b.yml:/etc/dexor-adapter/config.yml:ro", "node-1b:/data"]
  sidecar-1b:
    <<: *thanos
    command: [sidecar, "--prometheus.url=http://node-1b:9201"]

  query:
    <<: *thanos
    command:
      - query
      - --query.replica-label=dexor_replica
      # Dropping this one too lets series from different shards match in a query.
      - --query.replica-label=dexor_shard
      - --endpoint=sidecar-0a:10901
      - --endpoint=sidecar-0b:10901
      - --endpoint=sidecar-1a:10901
      - --endpoint=sidecar-1b:10901
    ports: ["127.0.0.1:${THANOS_PORT:-10902}:10902"]

volumes:
  prometheus:
  node-0a:
  node-0b:
  node-1a:
  node-1b:
