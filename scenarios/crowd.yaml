name: crowd
description: Power returns to a street, and 64 impaired ONUs join at once.
seed: 1
duration_ms: 10
stop_when: all_operating
onus:
  - name: home
    count: 64
    drop_km: {uniform: [0, 20]}
    laser_offset_mhz: {uniform: [-500, 500]}
    tx_iq:
      skew_ps: [{uniform: [-15, 15]}, {uniform: [-15, 15]}]
      imbalance_db: [{uniform: [-3, 3]}, {uniform: [-3, 3]}]
      phase_deg: {uniform: [-4, 4]}
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.residual.timing_ns", min: -0.3, max: 0.3}
  - {metric: collisions, equals: 0}
  - {metric: quiet_time_us, equals: 0}
