name: drift
description: Ten minutes of a cooling fibre and a drifting laser, which the OLT tracks.
seed: 1
duration_ms: 600000
olt:
  idle_poll_ms: 10000
onus:
  - {name: aerial, drop_km: 2}
  - {name: buried, drop_km: 15}
events:
  - {at_ms: 5, action: temperature, onu: aerial, change_k: -20, time_constant_s: 600}
  - {at_ms: 5, action: laser_drift, onu: buried, mhz_per_s: 0.05}
expect:
  - {metric: "onus.*.activations", equals: 1}
  - {metric: "onus.*.residual.timing_max_ns", max: 0.4}
  - {metric: "onus.*.residual.frequency_max_mhz", max: 2}
  - {metric: collisions, equals: 0}
