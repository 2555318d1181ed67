name: ofdma-join
description: Twelve OFDMA ONUs range at once on the ranging tones, while four others carry traffic.
seed: 1
profile: ofdma-256
duration_ms: 7
onus:
  - name: resident
    count: 4
    drop_km: {uniform: [0, 20]}
    snr_db: 15
    traffic: {packet_bytes: 256, interval_us: 125}
  - name: newcomer
    count: 12
    drop_km: {uniform: [0, 20]}
    snr_db: {uniform: [12, 20]}
    power_on_ms: 2
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.residual.timing_max_ns", max: 0.4}
  - {metric: "onus.*.upstream.packets_lost", equals: 0}
  - {metric: onus.resident-1.upstream.evm_pct, max: 19}
  - {metric: collisions, equals: 0}
  - {metric: quiet_time_us, equals: 0}
