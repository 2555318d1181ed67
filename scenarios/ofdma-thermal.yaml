name: ofdma-thermal
description: >-
  Razmtouz's experiment. Four OFDMA ONUs stay within the cyclic prefix for 135 minutes, while one's
  fibre goes from 50 °C to 0 °C and back.
seed: 1
profile: ofdma-256
duration_ms: 8100000
plant:
  feeder_km: 28.2
olt:
  reach_km: [30, 50]
  # A step of the oven moves the round trip by 0.13 ns a second, and no predictor sees it coming.
  idle_poll_ms: 2500
  window_interval_ms: 60000  # nobody else will join, and empty windows take time to emulate
onus:
  - {name: heated, drop_km: 21.5, snr_db: 15}
  - {name: near, drop_km: 2.2, snr_db: 15}
  - {name: middle, drop_km: 8.6, snr_db: 15}
  - {name: far, drop_km: 15.1, snr_db: 15}
events:
  - {at_ms: 10000, action: temperature, onu: heated, change_k: -50, time_constant_s: 600}
  - {at_ms: 4210000, action: temperature, onu: heated, change_k: 50, time_constant_s: 600}
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.activations", equals: 1}
  - {metric: "onus.*.residual.timing_max_ns", max: 0.4}
  - {metric: "onus.*.upstream.evm_pct", max: 19}
  - {metric: collisions, equals: 0}
