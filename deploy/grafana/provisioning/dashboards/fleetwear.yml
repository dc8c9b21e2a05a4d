apiVersion: 1

providers:
  - name: fleetwear
    folder: fleetwear
    type: file
    options:
      path: /etc/grafana/dashboards
