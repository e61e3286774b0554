external_labels: {dexor_shard: "0", dexor_replica: b}
peers: [{url: "http://node-0a:9201"}]
