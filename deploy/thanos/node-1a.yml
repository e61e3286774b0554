external_labels: {dexor_shard: "1", dexor_replica: a}
peers: [{url: "http://node-1b:9201"}]
