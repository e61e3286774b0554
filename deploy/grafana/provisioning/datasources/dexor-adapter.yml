apiVersion: 1
datasources:
  - name: dexor-adapter
    uid: dexor-adapter
    type: prometheus
    access: proxy
    url: http://adapter:9201
    isDefault: true
    jsonData:
      prometheusType: Prometheus
      prometheusVersion: 3.16.0
      timeInterval: 15s
      manageAlerts: false
  # It can still show the adapter's health while the adapter is down.
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
