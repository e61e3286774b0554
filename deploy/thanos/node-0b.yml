external_labels: {shard: "0", replica: b}
