external_labels: {dexor_shard: "0", dexor_replica: a}
