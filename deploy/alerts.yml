# Example alert rules for Prometheus or vmalert. Protection acts without them: they only tell people.
groups:
  # These need only the series that both /metrics and the fleet store have.
  - name: rackbms-racks
    rules:
      - alert: RackTripped
        expr: rackbms_rack_state{state=~"tripped|locked-out"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.rack }} on {{ $labels.instance }} is {{ $labels.state }}"
      - alert: RackSilent
        expr: present_over_time(rackbms_rack_charge_limit_amperes[1d]) unless present_over_time(rackbms_rack_charge_limit_amperes[3m])
        labels: {severity: critical}
        annotations:
          summary: "Nothing has come from {{ $labels.rack }} on {{ $labels.instance }} for 3 minutes"
      - alert: CellsUnknown
        expr: rackbms_rack_unknown_cells > 0 unless ignoring (state) rackbms_rack_state{state="asleep"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} cells of {{ $labels.rack }} on {{ $labels.instance }} have no reading"
      - alert: RackWarm
        expr: rackbms_rack_temperature_max_celsius > 45
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rack }} on {{ $labels.instance }} has a sensor at {{ $value }} C; check the cooling"
      - alert: CellsApart
        expr: rackbms_rack_cell_voltage_max_volts - rackbms_rack_cell_voltage_min_volts > 0.1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The cells of {{ $labels.rack }} on {{ $labels.instance }} have been over 100 mV apart for an hour"

  # These need /metrics to be scraped.
  - name: rackbms-controllers
    rules:
      - alert: RackAlarm
        expr: rackbms_rack_alarms{level=~"notify|derate"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rack }} on {{ $labels.instance }} has {{ $labels.code }}"
      - alert: ControlLoopStopped
        expr: rackbms_loop_up == 0
        labels: {severity: critical}
        annotations:
          summary: "The control loop of {{ $labels.rack }} on {{ $labels.instance }} has stopped"
      - alert: ControlLoopLate
        expr: histogram_quantile(0.99, rate(rackbms_loop_lateness_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The control loop of {{ $labels.rack }} on {{ $labels.instance }} runs late; check the machine's load"
      - alert: RefreshSlow
        expr: rate(rackbms_link_refresh_seconds_bucket{le="0.1"}[5m]) / ignoring (le) rate(rackbms_link_refresh_seconds_count[5m]) < 0.99
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Under 99 % of the refreshes of {{ $labels.rack }} on {{ $labels.instance }} come within 100 ms"
      - alert: BMULosingPolls
        expr: rate(rackbms_bmu_answers_total[5m]) / rate(rackbms_bmu_polls_total[5m]) < 0.98
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "BMU {{ $labels.bmu }} of {{ $labels.rack }} on {{ $labels.instance }} answers under 98 % of its polls"
      - alert: ChargeUncertain
        expr: rackbms_rack_soc_sigma_ratio > 0.1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The state of charge of {{ $labels.rack }} on {{ $labels.instance }} is uncertain; charge it to full"
      - alert: PartUnhealthy
        expr: rackbms_part_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.part }} on {{ $labels.instance }} is failing; /api/v1/health says why"
