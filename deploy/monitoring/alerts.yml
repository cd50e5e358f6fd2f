---
groups:
  - name: trimtab
    rules:
      - alert: TrimtabCongestedWithNoWayOut
        expr: avg_over_time(trimtab_interface_congested[10m]) > 0.8
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} {{ $labels.interface }} stays congested; 'trimtab status' says why"

      - alert: TrimtabCostFlapping
        expr: changes(trimtab_interface_cost[1h]) >= 6
        labels: { severity: warning }
        annotations:
          summary: "The cost of {{ $labels.router }} {{ $labels.interface }} keeps changing; see 'trimtab history'"

      - alert: TrimtabAgentDown
        expr: up{job="trimtab"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The agent at {{ $labels.instance }} does not answer, and may have left costs changed"

      # By its own word and not by its timestamp, since a router's clock may be years out.
      - alert: TrimtabAgentStale
        expr: trimtab_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.router }} cannot be polled, so nothing is being decided for it"

      # Against the last day's best, since some routers may never have had an agent.
      - alert: TrimtabPeerStale
        expr: >-
          trimtab_area_routers - trimtab_area_reporting_routers
          > min_over_time((trimtab_area_routers - trimtab_area_reporting_routers)[1d:1m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} has stopped hearing from a router in area {{ $labels.area }}"

      - alert: TrimtabOverrideLeftOn
        expr: trimtab_interface_state{state=~"override|pinned"} == 1 or trimtab_paused == 1
        for: 12h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.router }} has been overridden, pinned or paused for 12 hours"

      # An hour is longer than the first pauses after a change that only did worse; a collapse is avoided for a day.
      - alert: TrimtabPathAvoided
        expr: trimtab_interface_path_avoided_seconds > 3600
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: >-
            A change on {{ $labels.router }} {{ $labels.interface }} cut traffic off (cause: {{ $labels.cause }})
            and was taken back; see 'trimtab explain'

      # On average, since the agent now and then takes a degraded link for mended, to try it.
      - alert: TrimtabLinkDegraded
        expr: avg_over_time(trimtab_interface_degraded[1h]) > 0.5
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} {{ $labels.interface }} stays below its usual capacity; see 'trimtab explain'"

      - alert: TrimtabLinkLossy
        expr: trimtab_interface_fault{fault="lossy"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} {{ $labels.interface }} loses packets though it has room; see 'trimtab explain'"

      - alert: TrimtabLinkFlapping
        expr: increase(trimtab_interface_flaps_total[1h]) > 2.5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} {{ $labels.interface }} has gone down or silent three times within an hour"

      - alert: TrimtabCheckProblem
        expr: trimtab_check_failing{level="problem"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} fails the check {{ $labels.check }}; 'trimtab status' says how to fix it"

      - alert: TrimtabPeerDoubted
        expr: trimtab_area_doubted_peers > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.router }} cannot rely on a peer in area {{ $labels.area }}; 'trimtab status' names it"
