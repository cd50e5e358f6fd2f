---
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: lasting congestion alerts, and congestion that was relieved does not
    interval: 1m
    input_series:
      - { series: 'trimtab_interface_congested{router="a",interface="stuck"}', values: 0x20 1x40 }
      - { series: 'trimtab_interface_congested{router="a",interface="relieved"}', values: 0x20 1x2 0x40 }
    alert_rule_test:
      - { eval_time: 30m, alertname: TrimtabCongestedWithNoWayOut }
      - eval_time: 45m
        alertname: TrimtabCongestedWithNoWayOut
        exp_alerts:
          - exp_labels: { router: a, interface: stuck, severity: warning }
            exp_annotations: { summary: "a stuck stays congested; 'trimtab status' says why" }

  - name: one round trip is no flap
    interval: 5m
    input_series:
      - { series: 'trimtab_interface_cost{router="a",interface="flaps"}', values: 1 2 1 2 1 2 1 2 }
      - { series: 'trimtab_interface_cost{router="a",interface="calm"}', values: 1 2 2 2 1 1 1 1 }
    alert_rule_test:
      - eval_time: 35m
        alertname: TrimtabCostFlapping
        exp_alerts:
          - exp_labels: { router: a, interface: flaps, severity: warning }
            exp_annotations: { summary: "The cost of a flaps keeps changing; see 'trimtab history'" }

  - name: a dead or blind agent alerts, and a restart does not
    interval: 1m
    input_series:
      - { series: 'up{job="trimtab",instance="a:9734"}', values: 1 0 1 0x9 }
      - { series: 'trimtab_healthy{router="b"}', values: 1 0 1 0x9 }
    alert_rule_test:
      - { eval_time: 1m, alertname: TrimtabAgentDown }
      - { eval_time: 1m, alertname: TrimtabAgentStale }
      - eval_time: 6m
        alertname: TrimtabAgentDown
        exp_alerts:
          - exp_labels: { job: trimtab, instance: "a:9734", severity: critical }
            exp_annotations: { summary: "The agent at a:9734 does not answer, and may have left costs changed" }
      - eval_time: 6m
        alertname: TrimtabAgentStale
        exp_alerts:
          - exp_labels: { router: b, severity: critical }
            exp_annotations: { summary: "b cannot be polled, so nothing is being decided for it" }

  - name: a peer that falls silent alerts, and a router that never had an agent does not
    interval: 1m
    input_series:
      - { series: 'trimtab_area_routers{router="a",area="0.0.0.0"}', values: 5x30 }
      - { series: 'trimtab_area_reporting_routers{router="a",area="0.0.0.0"}', values: 4x15 3x15 }
    alert_rule_test:
      - { eval_time: 15m, alertname: TrimtabPeerStale }
      - eval_time: 25m
        alertname: TrimtabPeerStale
        exp_alerts:
          - exp_labels: { router: a, area: 0.0.0.0, severity: warning }
            exp_annotations: { summary: a has stopped hearing from a router in area 0.0.0.0 }

  - name: a pin or a pause alerts after half a day
    interval: 1m
    input_series:
      - { series: 'trimtab_interface_state{router="a",interface="e",state="pinned"}', values: 1x800 }
      - { series: 'trimtab_interface_state{router="a",interface="e",state="override"}', values: 0x800 }
      - { series: 'trimtab_paused{router="b"}', values: 1x800 }
    alert_rule_test:
      - { eval_time: 11h, alertname: TrimtabOverrideLeftOn }
      - eval_time: 13h
        alertname: TrimtabOverrideLeftOn
        exp_alerts:
          - exp_labels: { router: a, interface: e, state: pinned, severity: info }
            exp_annotations: { summary: "a has been overridden, pinned or paused for 12 hours" }
          - exp_labels: { router: b, severity: info }
            exp_annotations: { summary: "b has been overridden, pinned or paused for 12 hours" }

  - name: a collapse alerts with its cause, and a short pause does not
    interval: 1m
    input_series:
      - series: 'trimtab_interface_path_avoided_seconds{router="a",interface="e",cause="reverse-path"}'
        values: 86400-60x9
      - series: 'trimtab_interface_path_avoided_seconds{router="b",interface="e",cause="unknown"}'
        values: 300-60x4
    alert_rule_test:
      - eval_time: 3m
        alertname: TrimtabPathAvoided
        exp_alerts:
          - exp_labels: { router: a, interface: e, cause: reverse-path, severity: warning }
            exp_annotations:
              summary: "A change on a e cut traffic off (cause: reverse-path) and was taken back; see 'trimtab explain'"

  - name: a peer that stays doubted alerts
    interval: 1m
    input_series:
      - { series: 'trimtab_area_doubted_peers{router="a",area="0.0.0.0"}', values: 1 0 1x20 }
    alert_rule_test:
      - { eval_time: 8m, alertname: TrimtabPeerDoubted }
      - eval_time: 15m
        alertname: TrimtabPeerDoubted
        exp_alerts:
          - exp_labels: { router: a, area: 0.0.0.0, severity: warning }
            exp_annotations: { summary: "a cannot rely on a peer in area 0.0.0.0; 'trimtab status' names it" }

  - name: a link that stays degraded alerts, and a shower does not
    interval: 1m
    input_series:
      - { series: 'trimtab_interface_degraded{router="a",interface="bent"}', values: 0x60 1x50 0x2 1x60 }
      - { series: 'trimtab_interface_degraded{router="a",interface="shower"}', values: 0x60 1x40 0x80 }
    alert_rule_test:
      - eval_time: 160m
        alertname: TrimtabLinkDegraded
        exp_alerts:
          - exp_labels: { router: a, interface: bent, severity: warning }
            exp_annotations: { summary: "a bent stays below its usual capacity; see 'trimtab explain'" }

  - name: lasting loss and repeated flaps alert, and a short spell or one outage does not
    interval: 1m
    input_series:
      - { series: 'trimtab_interface_fault{router="a",interface="noisy",fault="lossy"}', values: 0x60 1x20 }
      - { series: 'trimtab_interface_fault{router="a",interface="spell",fault="lossy"}', values: 0x75 1x5 }
      - { series: 'trimtab_interface_flaps_total{router="a",interface="loose"}', values: 0x50 1x9 2x9 3x9 }
      - { series: 'trimtab_interface_flaps_total{router="a",interface="moved"}', values: 0x50 1x30 }
    alert_rule_test:
      - eval_time: 80m
        alertname: TrimtabLinkLossy
        exp_alerts:
          - exp_labels: { router: a, interface: noisy, fault: lossy, severity: warning }
            exp_annotations: { summary: "a noisy loses packets though it has room; see 'trimtab explain'" }
      - eval_time: 80m
        alertname: TrimtabLinkFlapping
        exp_alerts:
          - exp_labels: { router: a, interface: loose, severity: warning }
            exp_annotations: { summary: "a loose has gone down or silent three times within an hour" }

  - name: a problem that a check finds alerts, and a warning does not
    interval: 1m
    input_series:
      - { series: 'trimtab_check_failing{router="a",check="offload",level="problem"}', values: 0 1x20 }
      - { series: 'trimtab_check_failing{router="a",check="queue",level="warning"}', values: 1x21 }
    alert_rule_test:
      - eval_time: 10m
        alertname: TrimtabCheckProblem
        exp_alerts:
          - exp_labels: { router: a, check: offload, level: problem, severity: warning }
            exp_annotations: { summary: "a fails the check offload; 'trimtab status' says how to fix it" }
