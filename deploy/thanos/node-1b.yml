external_labels: {dexor_shard: "1", dexor_replica: b}
