---
# Each agent needs http.listen set to an address that Prometheus can reach.
# If you list an agent by a name other than its machine's own, add that name to its http.hosts.
- targets: ["192.0.2.1:9734", "192.0.2.10:9734"]
