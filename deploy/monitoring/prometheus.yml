---
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: trimtab
    file_sd_configs:
      - files: [targets.yml]
    # A controller names each of its routers. Give an on-router agent's series that label too.
    metric_relabel_configs:
      - source_labels: [router, instance]
        regex: ";(.*):\\d+"
        target_label: router
