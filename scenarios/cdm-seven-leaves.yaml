name: cdm-seven-leaves
description: Seven leaves share 245 Gb/s by code from one 4 MHz laser, and the hub levels their EVM.
seed: 1
profile: cdm-8
duration_ms: 5
measure_from_ms: 3.5          # the leaves have joined by then, and the codes are balanced
plant:
  feeder_km: 10
  split: 8
olt:
  reach_km: [10, 12]
downstream:
  modulation: 16qam
  symbols_per_frame: 4096
  phase_recovery: iterative
  code_family: gold
  balance_power: true
onus:
  - name: leaf
    count: 7
    drop_km: {uniform: [0, 0.5]}
    extra_loss_db: 6          # leaves −17 dBm, as in the paper
    lo_mismatch_m: {uniform: [0, 10]}
    laser_offset_mhz: {uniform: [-300, 300]}
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.downstream.code_status", equals: assigned}
  - {metric: "onus.*.downstream.x.ber", max: 3.8e-3}
  - {metric: "onus.*.downstream.y.ber", max: 3.8e-3}
  - {metric: collisions, equals: 0}
