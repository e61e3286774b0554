# config.example.yml lists every key.
retention:
  time: 0 # for ever
