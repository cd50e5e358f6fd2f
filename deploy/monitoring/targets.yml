---
# Each agent needs http.listen set to an address that Prometheus can reach.
- targets: ["192.0.2.1:9734", "192.0.2.10:9734"]
