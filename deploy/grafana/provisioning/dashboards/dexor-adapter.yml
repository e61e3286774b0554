apiVersion: 1
providers:
  - name: dexor-adapter
    type: file
    options:
      path: /etc/grafana/dashboards
