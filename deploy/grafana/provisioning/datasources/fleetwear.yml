apiVersion: 1

datasources:
  - name: Prometheus
    uid: fleetwear-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s

  - name: fleetwear routes
    uid: fleetwear-routes
    type: yesoreyeram-infinity-datasource
    access: proxy
    url: http://routes:8470
    jsonData:
      auth_method: bearerToken
      allowedHosts: ["http://routes:8470"]
    secureJsonData:
      bearerToken: $FLEETWEAR_API_TOKEN
