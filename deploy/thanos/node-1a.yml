external_labels: {shard: "1", replica: a}
