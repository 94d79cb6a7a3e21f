apiVersion: 1
providers:
  - name: paxosd
    type: file
    options:
      path: /etc/grafana/dashboards
