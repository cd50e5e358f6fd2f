---
# One router: FRR, trimtab beside it, and Prometheus and Grafana to watch. Edit frr.conf, then:
#   openssl rand -hex 32 > peer.key     (the same file on every router)
#   docker compose up --build
services:
  frr:
    image: ${FRR_IMAGE:-frrouting/frr:v8.4.1}
    cap_add: [NET_ADMIN, NET_RAW, SYS_ADMIN]
    sysctls:
      net.ipv4.ip_forward: 1
      net.ipv4.fib_multipath_hash_policy: 1
    volumes:
      - ./daemons:/etc/frr/daemons:ro
      - ./frr.conf:/etc/frr/frr.conf:ro
      - sockets:/var/run/frr
    restart: unless-stopped

  trimtab:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # It must see the router's interfaces, and be in the group that owns ospfd's socket:
    #   docker compose exec frr getent group frrvty
    network_mode: service:frr
    group_add: ["${FRRVTY_GID:-102}"]
    depends_on: [frr]
    cap_drop: [ALL]
    read_only: true
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 1m
    volumes:
      - ./trimtab.toml:/etc/trimtab/trimtab.toml:ro
      - ./peer.key:/etc/trimtab/peer.key:ro
      - ./frr.conf:/etc/frr/frr.conf:ro  # to tell a saved cost from a typed one
      - sockets:/var/run/frr:ro
      - state:/var/lib/trimtab
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ../deploy/monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../deploy/monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./targets.yml:/etc/prometheus/targets.yml:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.2.0
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/trimtab.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/trimtab.yml:ro
      - ../deploy/monitoring/dashboard.json:/etc/grafana/dashboards/trimtab.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  sockets:
  state:
