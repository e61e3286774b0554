# Every key of dexor-adapter, with its default. None is required, and flags win
# over this file. Check a file with "dexor-adapter check-config FILE".
#
# Durations are written as in Prometheus: 90s, 2h, 7d, 10y. Sizes are bytes, or
# 512MiB, 2TiB. Relative paths start from the working directory.
#
# Where a size of 0 means "X, or a share of the memory limit", the smaller one
# applies. The memory limit is GOMEMLIMIT, or else 90 % of the container's.
# docs/storage.md explains words such as block, flush and active series.
#
# SIGHUP reloads the file. Keys marked (restart) need a restart.

web:
  # "" means 127.0.0.1:9201, or :9201 in the container image. A list gives several. (restart)
  listen_address: ""
  # A further address with only /-/healthy and /-/ready, without TLS or
  # credentials. "" means none, or :9202 in the container image. (restart)
  health_address: ""
  # The address of the pages, for the links in alerts. "" means this host and its port.
  external_url: ""
  # The path that all endpoints are under, such as /dexor. "" means the path of
  # external_url, and / is for a proxy that takes that path off. (restart)
  route_prefix: ""
  # TLS, client certificates and basic auth, in Prometheus's web config format. (restart)
  config_file: ""
  # Allows the endpoints under /api/v1/admin/, which can delete data: see docs/api.md.
  enable_admin_api: false
  # Allows POST /-/reload alone. The admin API or an admin token allows it too.
  enable_lifecycle: false

log:
  level: info # debug, info, warn or error
  format: logfmt # or json (restart)

# Bearer tokens, for three kinds of endpoint: see docs/access.md. A kind that has
# no token is open. A file has one token a line.
auth:
  write: # remote write and OTLP
    tokens: []
    token_files: []
  read: # remote read, the query API, /metrics and the status page
    tokens: []
    token_files: []
  admin: # the admin API, imports and reloads
    tokens: []
    token_files: []

storage:
  path: data # (restart)
  # Recent samples are flushed from memory to blocks at either limit. A size of 0
  # means 128MiB, or 128 bytes a series beyond a million, but at most 512MiB or an
  # eighth of the memory limit. A larger size takes less CPU, and more disk
  # for the write-ahead log.
  flush_age: 2h
  flush_size: 0
  # A cache of unpacked index pages and chunks. 0 means 128MiB, or a sixteenth
  # of the memory limit. (restart)
  cache_size: 0
  # Memory for active series. Beyond it, writes with new series get 503 until a
  # flush has made room. 0 means two fifths of the memory limit, if there is one.
  series_memory: 0
  # Memory for the labels of the blocks that are being merged. Four weeks of data
  # that need more are split by series into several blocks. 0 means 4GiB, or a
  # sixth of the memory limit.
  merge_memory: 0
  # Four weeks that are larger than this are split too. It bounds how much is
  # rewritten for one late sample or one deleted series.
  max_block_size: 512MiB
  # Writes are refused when only this is free, besides the room to flush and to
  # merge. 0 means a twentieth of the disk, up to 1GiB.
  min_free_space: 0
  # How many exemplars and metric descriptions are kept. The oldest go first,
  # and 0 keeps none. (restart)
  max_exemplars: 100000
  max_metadata: 50000

retention:
  time: 0 # 0 keeps data for ever. There is no unit for months: 6m is six minutes
  size: 0 # of all blocks, on disk or in the bucket; 0 is no limit
  # The first rule that a series matches replaces retention.time for it, so put
  # those that keep longest first:
  #   - match: '{__name__=~"slo:.*"}'
  #     time: 10y
  #   - match: '{job="debug"}'
  #     time: 7d
  rules: []
  # The grace period: a change of retention or ageing removes nothing for this
  # long, so that you can undo it.
  grace: 24h

# Saves space by making old values less exact, for good: see docs/ageing.md. Of
# each kind, the first rule applies that matches and whose "after" has passed:
#   - {match: '{job="billing"}', exact: true}
#   - {after: 30d, precision: 1%}
#   - {match: '{job="node"}', after: 1y, resolution: 5m}
ageing: []

limits:
  # The most active series. New ones are refused beyond it; 0 is no limit.
  max_series: 0
  # The same for each value of a label, so that one job's flood harms no other:
  #   {label: job, each: 300, overrides: {node: 50000, kubelet: 0}}
  # Series without the label count as the value "". A limit of 0 is none.
  max_series_by:
    label: ""
    each: 0
    overrides: {}
  # Limits of one write request. The body is measured both as sent and unpacked.
  max_body_size: 64MiB
  max_request_series: 500000
  # Limits of one series: the number of its labels, and the length of all their
  # names and values.
  max_labels: 256
  max_label_bytes: 128KiB
  # How far ahead of this server's clock a sample may be.
  max_future: 1h
  # Writes in progress, and the memory that they hold together. 0 means 512MiB,
  # or a quarter of the memory limit.
  max_concurrent_writes: 1024
  write_memory: 0
  # Remembers what relabel_configs made of each series. 0 means 256MiB, or a
  # sixteenth of the memory limit.
  relabel_cache_size: 0
  # Samples in the answer to a sampled remote read. Streamed reads have no limit.
  max_read_samples: 50000000
  # Remote reads in progress.
  max_concurrent_reads: 128
  # What queries, look-ups, remote reads and their answers hold together. 0 means
  # 4GiB, or a quarter of the memory limit.
  read_memory: 0
  read_timeout: 10m

# PromQL, and look-ups of series and labels.
query:
  timeout: 2m
  # Samples that one query may hold, and steps that its subqueries may have.
  # 0 means 50000000, or one for each 200 bytes of the memory limit.
  max_samples: 0
  # Further queries wait, up to 25 for each of these.
  max_concurrent: 20
  lookback_delta: 5m
  # Logs each query, look-up or remote read that works for this long, with its client. 0s logs none.
  log_slower_than: 10s
  # false leaves all work to Prometheus's engine, which is slower. The answers
  # are the same: see docs/queries.md.
  fast_path: true
  # Allows the functions that Prometheus calls experimental, such as info and sort_by_label.
  experimental_functions: false

# As Prometheus's keys of the same names.
otlp:
  translation_strategy: UnderscoreEscapingWithSuffixes
  promote_resource_attributes: []

# Added to the series of remote reads and /federate, and shown in status/config.
# Thanos needs them. ${NAME} in a value is taken from the environment.
external_labels: {}

# Keeps one copy from two Prometheus servers that scrape the same targets, if
# replica_label is set, such as to __replica__: see docs/ha-pairs.md.
ha:
  cluster_label: cluster
  replica_label: ""
  failover_timeout: 30s

# Prometheus's relabelling, for all that is written or imported: see docs/relabelling.md.
#   - {source_labels: [__name__], regex: 'go_gc_.*', action: drop}
#   - {regex: pod_template_hash, action: labeldrop}
relabel_configs: []

# Prometheus's rule files, such as [rules/*.yml]: see docs/rules.md. As in
# Prometheus, paths here and under alerting start from this file's directory.
rule_files: []

rules:
  # For groups that have no interval.
  evaluation_interval: 1m
  # How far behind the present rules are evaluated, for groups that do not say.
  query_offset: 1m
  # Backfills the past of recording rules, and corrects it when data comes late.
  fill: true
  # How far back it does so. 0 means to the oldest data.
  fill_limit: 0s

alerting:
  # As in Prometheus, with static_configs only:
  #   - static_configs: [{targets: ["127.0.0.1:9093"]}]
  alertmanagers: []
  alert_relabel_configs: []

# An object store for blocks. All but local_retention and index_disk_size need a restart.
bucket:
  type: "" # S3, GCS, AZURE or FILESYSTEM; "" is off
  prefix: "" # this node's own
  # The provider's settings, as in Thanos. For S3:
  #   bucket: metrics
  #   endpoint: s3.eu-central-1.amazonaws.com
  config: {}
  # An uploaded block leaves the disk this long after its last sample.
  local_retention: 30d
  # The indexes of such blocks stay on the disk, the newest first, up to this
  # size. 0 keeps none.
  index_disk_size: 1GiB
  # A cache of what queries fetch. 0 means 256MiB, or a sixteenth of the memory limit.
  cache_size: 0
  # The time for one request, and as much again for each 8 MiB that it moves.
  timeout: 30s
  # How long a node must be silent before another may take over its prefix.
  lease_duration: 30s
  # How long an object stays after the store has stopped needing it.
  delete_delay: 2d

# Other nodes that get the same samples. This node pulls from them what it lacks. See docs/peers.md.
peers: []
#  - url: http://other:9201
#    # A token of the peer's auth.read, or a file that has it.
#    token: "${PEER_TOKEN}"
#    token_file: /etc/dexor-adapter/peer-token
#    # The authority of the peer's certificate.
#    ca_file: /etc/dexor-adapter/ca.pem
#    # Passwords, client certificates or a proxy, in the format of promtool's --http.config.file.
#    http_config: /etc/dexor-adapter/peer-http.yml

# Backups on a schedule, to a directory or to a bucket: see docs/backup.md.
backup:
  # A folder of this node's own, on another disk. "" is off.
  directory: ""
  # Or a bucket, with the keys of the one above.
  bucket:
    type: ""
    prefix: ""
    config: {}
  interval: 1d
  # A backup stays while it is one of the latest `keep`, or younger than
  # keep_for. With both at 0, all stay.
  keep: 0
  keep_for: 0s
  # A file that was read back within this time is checked by its size alone.
  # 0 reads all of each backup back.
  recheck_after: 0s
  # Of one request, and as much again for each 8 MiB that it moves.
  timeout: 2m
