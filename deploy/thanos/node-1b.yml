external_labels: {dexor_shard: "1", dexor_replica: b}
peers: [{url: "http://node-1a:9201"}]
