external_labels: {dexor_shard: "0", dexor_replica: a}
peers: [{url: "http://node-0b:9201"}]
