# Compare the resident's worst latency with that of `--set olt.activation=overlay`, which fails
# the last two expectations because nothing holds its packets back.
name: quiet-window
description: The conventional activation, whose quiet windows hold back a running ONU's packets.
seed: 1
duration_ms: 12
measure_from_ms: 4
olt:
  activation: quiet_window
onus:
  - name: resident
    drop_km: 5
    traffic: {packet_bytes: 256, interval_us: 125}
  - name: newcomer
    count: 3
    drop_km: {uniform: [0, 20]}
    laser_offset_mhz: {uniform: [-500, 500]}
    power_on_ms: 4
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: onus.resident.upstream.packets_lost, equals: 0}
  - {metric: collisions, equals: 0}
  - {metric: quiet_time_us, min: 856}  # one window of 250 µs, and three of 202 µs
  - {metric: onus.resident.upstream.latency_us.max, min: 250}
