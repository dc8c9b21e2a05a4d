# The whole system on one machine, fed by a simulated fleet. See docs/monitoring.md.
#   docker compose up --build      then open http://127.0.0.1:3000

x-fleetwear: &fleetwear
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 120s

x-worker: &worker
  <<: *fleetwear
  command: [worker]
  environment:
    FLEETWEAR_BROKER: kafka:19092
    FLEETWEAR_OUT: /data/store
    FLEETWEAR_STATE_DIR: /data/state
    # The simulated records lie in the past. A live feed wants `wall`.
    FLEETWEAR_CLOCK: ${FLEETWEAR_CLOCK:-event}
    FLEETWEAR_HTTP_HOST: 0.0.0.0
    FLEETWEAR_HTTP_PORT: "9464"
  depends_on:
    kafka: {condition: service_healthy}
  healthcheck:
    <<: *health
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
  restart: unless-stopped
  stop_grace_period: 60s

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,CONTROLLER://:19093,HOST://:9092
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *health
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 20s
      timeout: 20s
    restart: unless-stopped

  worker-1:
    <<: *worker
    volumes: ["store:/data/store", "cache:/data/cache", "state-1:/data/state"]

  worker-2:
    <<: *worker
    volumes: ["store:/data/store", "cache:/data/cache", "state-2:/data/state"]

  # The fleet is the same on every start, and sending it again changes nothing.
  simulate:
    <<: *fleetwear
    command: [simulate, --out, /data/feed, --trucks, "300", --months, "4", --every-km, "100",
              --unconnected-share, "0.03", --silent-share, "0.01"]
    volumes: ["feed:/data/feed", "cache:/data/cache"]

  # Four months in about 25 minutes.
  feed:
    <<: *fleetwear
    command: [publish, /data/feed/status.parquet, --contracts, /data/feed/contracts.csv,
              --stops, /data/feed/stops.csv, --replacements, /data/feed/replacements.csv,
              --speed, "7200"]
    environment:
      FLEETWEAR_BROKER: kafka:19092
    volumes: ["feed:/data/feed:ro", "cache:/data/cache"]
    depends_on:
      simulate: {condition: service_completed_successfully}
      worker-1: {condition: service_healthy}

  routes:
    <<: *fleetwear
    command: [serve, /data/store]
    environment:
      FLEETWEAR_API_HOST: 0.0.0.0
      FLEETWEAR_API_PORT: "8470"
      FLEETWEAR_API_TOKEN: &token ${FLEETWEAR_API_TOKEN:-simulated-data-only}
    ports: ["127.0.0.1:8470:8470"]
    volumes: ["store:/data/store:ro", "cache:/data/cache"]
    depends_on:
      worker-1: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8470/healthz')"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.0.2
    environment:
      GF_PLUGINS_PREINSTALL: yesoreyeram-infinity-datasource@3.8.0
      GF_PLUGINS_PREINSTALL_ASYNC: "false"
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      FLEETWEAR_API_TOKEN: *token
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
    restart: unless-stopped

volumes:
  cache:
  feed:
  grafana:
  kafka:
  prometheus:
  state-1:
  state-2:
  store:
