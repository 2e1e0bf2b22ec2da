# For "promtool test rules". Rack "bad" has every trouble, and "good" none.
rule_files: [../../../../deploy/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'rackbms_rack_state{rack="bad",state="tripped"}', values: 1x70}
      - {series: 'rackbms_rack_state{rack="good",state="tripped"}', values: 0x70}
      - {series: 'rackbms_rack_state{rack="good",state="asleep"}', values: 1x70}
      - {series: 'rackbms_rack_charge_limit_amperes{rack="bad"}', values: 0x60}
      - {series: 'rackbms_rack_charge_limit_amperes{rack="good"}', values: 0x70}
      - {series: 'rackbms_rack_unknown_cells{rack="bad"}', values: 52x70}
      - {series: 'rackbms_rack_unknown_cells{rack="good"}', values: 416x70}
      - {series: 'rackbms_rack_temperature_max_celsius{rack="bad"}', values: 46x70}
      - {series: 'rackbms_rack_temperature_max_celsius{rack="good"}', values: 30x70}
      - {series: 'rackbms_rack_cell_voltage_max_volts{rack="bad"}', values: 3.45x70}
      - {series: 'rackbms_rack_cell_voltage_min_volts{rack="bad"}', values: 3.3x70}
      - {series: 'rackbms_rack_cell_voltage_max_volts{rack="good"}', values: 3.31x70}
      - {series: 'rackbms_rack_cell_voltage_min_volts{rack="good"}', values: 3.3x70}
      - {series: 'rackbms_rack_alarms{rack="bad",code="mux-fault",level="derate"}', values: 1x70}
      - {series: 'rackbms_loop_up{rack="bad"}', values: 0x70}
      - {series: 'rackbms_loop_up{rack="good"}', values: 1x70}
      - {series: 'rackbms_loop_lateness_seconds_bucket{rack="bad",le="0.05"}', values: 0+90x70}
      - {series: 'rackbms_loop_lateness_seconds_bucket{rack="bad",le="0.1"}', values: 0+100x70}
      - {series: 'rackbms_loop_lateness_seconds_bucket{rack="bad",le="+Inf"}', values: 0+100x70}
      - {series: 'rackbms_loop_lateness_seconds_bucket{rack="good",le="0.05"}', values: 0+100x70}
      - {series: 'rackbms_loop_lateness_seconds_bucket{rack="good",le="+Inf"}', values: 0+100x70}
      - {series: 'rackbms_link_refresh_seconds_bucket{rack="bad",le="0.1"}', values: 0+98x70}
      - {series: 'rackbms_link_refresh_seconds_count{rack="bad"}', values: 0+100x70}
      - {series: 'rackbms_link_refresh_seconds_bucket{rack="good",le="0.1"}', values: 0+100x70}
      - {series: 'rackbms_link_refresh_seconds_count{rack="good"}', values: 0+100x70}
      - {series: 'rackbms_bmu_answers_total{rack="bad",bmu="1"}', values: 0+97x70}
      - {series: 'rackbms_bmu_polls_total{rack="bad",bmu="1"}', values: 0+100x70}
      - {series: 'rackbms_bmu_answers_total{rack="good",bmu="1"}', values: 0+99x70}
      - {series: 'rackbms_bmu_polls_total{rack="good",bmu="1"}', values: 0+100x70}
      - {series: 'rackbms_rack_soc_sigma_ratio{rack="bad"}', values: 0.2x70}
      - {series: 'rackbms_rack_soc_sigma_ratio{rack="good"}', values: 0.02x70}
      - {series: 'rackbms_part_healthy{rack="bad",part="mqtt"}', values: 0x70}
      - {series: 'rackbms_part_healthy{rack="good",part="mqtt"}', values: 1x70}
    promql_expr_test:
      - expr: count by (rack, alertstate) (ALERTS)
        eval_time: 70m
        exp_samples:
          - {labels: '{rack="bad",alertstate="firing"}', value: 12}
