groups:
  - name: braid
    rules:
      - alert: BraidDataPlaneDetached
        expr: braid_dataplane_attached == 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} has no data plane"
      - alert: BraidLinkDown
        expr: braid_neighbor_up == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} does not use its link to node {{ $labels.id }}"
      - alert: BraidLinkFlapping
        expr: increase(braid_neighbor_failures_total[15m]) > 5
        annotations:
          summary: "The link from {{ $labels.instance }} to node {{ $labels.id }} keeps failing"
      - alert: BraidLinkSaturated
        expr: avg_over_time(braid_neighbor_utilisation_ratio[15m]) > 0.9
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} has been full for 15 minutes"
      - alert: BraidOnBackup
        expr: braid_link_backup_in_use > 0 or braid_backup_prefixes_in_use > 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} carries traffic on a backup"
      - alert: BraidTunnelUnsteady
        expr: increase(braid_tunnel_moves_total[15m]) > 5
        annotations:
          summary: "Node {{ $labels.id }} keeps reaching {{ $labels.instance }} from a new address"
      - alert: BraidTunnelLoop
        expr: rate(braid_drops_total{reason="tunnel_loop"}[5m]) > 0
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} routes a tunnel's own packets through the mesh"
      - alert: BraidReorderFull
        expr: rate(braid_drops_total{reason="reorder_full"}[5m]) > 0
        for: 10m
        annotations:
          summary: "{{ $labels.instance }} lacks room to put bonded flows in order"
      - alert: BraidNoPath
        expr: braid_destination_paths_up == 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} has no working path to node {{ $labels.node }}"
      - alert: BraidConflict
        expr: braid_conflicts > 0
        annotations:
          summary: "{{ $labels.instance }} sees a duplicate node id, or hears itself"
      - alert: BraidWrongKey
        expr: rate(braid_drops_total{reason="control_bad_key"}[5m]) > 0
        for: 10m
        annotations:
          summary: "A neighbour of {{ $labels.instance }} has another key"
      - alert: BraidTableFull
        expr: increase(braid_drops_total{reason=~".*_table_full"}[10m]) > 0
        annotations:
          summary: "{{ $labels.instance }} has met a limit: {{ $labels.reason }}"
      - alert: BraidLinkLost
        expr: braid_faults{kind="link_lost"} > 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} has lost a link, or the node at its far end"
      - alert: BraidLinkLossy
        expr: braid_link_lossy > 0
        for: 2m
        annotations:
          summary: "The link from {{ $labels.instance }} to node {{ $labels.id }} keeps losing frames"
      - alert: BraidLinkSlow
        expr: braid_link_slow > 0
        for: 2m
        annotations:
          summary: "The link from {{ $labels.instance }} to node {{ $labels.id }} has lost most of its rate"
      - alert: BraidPrefixClash
        expr: braid_faults{kind="prefix_clash"} > 0
        for: 1m
        annotations:
          summary: "Another node announces addresses of {{ $labels.instance }}"
      - alert: BraidAcceptRefuses
        expr: braid_faults{kind=~"default_refused|nodes_refused"} > 0
        for: 1m
        annotations:
          summary: "`accept` cuts {{ $labels.instance }} off: {{ $labels.kind }}"
      - alert: BraidTrafficRefused
        expr: braid_faults{kind=~"clear_refused|clear_pinned|identity_refused|unanswered|handshakes_failing"} > 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} and another node do not agree on security: {{ $labels.kind }}"
      - alert: BraidPrefixNotServed
        expr: braid_faults{kind=~"undeliverable|withheld"} > 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} cannot serve a prefix: {{ $labels.kind }}"
      - alert: BraidTrialRolledBack
        expr: braid_faults{kind="trial_rejected"} > 0
        annotations:
          summary: "{{ $labels.instance }} does not run the configuration in its files"
      - alert: BraidDrainForgotten
        expr: min_over_time(braid_faults{kind="drained"}[1d]) > 0 and max_over_time(braid_faults{kind="drained"}[1h] offset 1d) > 0
        annotations:
          summary: "A drain on {{ $labels.instance }} has stood for a day"
