name: demo
description: One ONU carries traffic while three impaired ones join in the same window.
seed: 1
duration_ms: 6
olt:
  tx_iq: {skew_ps: 4, imbalance_db: 1}
  rx_iq: {skew_ps: -2}
onus:
  - name: resident
    drop_km: 5
    laser_offset_mhz: 120
    traffic: {packet_bytes: 256, interval_us: 125}
  - name: north
    drop_km: 12.3
    laser_offset_mhz: -310
    tx_iq: {skew_ps: [6, -4], imbalance_db: 1.2, phase_deg: 2}
    rx_iq: {skew_ps: 3}
    power_on_ms: 3
  - name: east
    drop_km: 19.6
    laser_offset_mhz: 455
    tx_iq: {skew_ps: -12, imbalance_db: [-2.5, 1.8], phase_deg: -3}
    rx_iq: {imbalance_db: -1, phase_deg: 2}
    power_on_ms: 3
  - name: south
    drop_km: 0.8
    laser_offset_mhz: -75
    tx_iq: {skew_ps: [9, 14], imbalance_db: 2.8}
    power_on_ms: 3
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.residual.timing_ns", min: -0.3, max: 0.3}
  - {metric: "onus.*.residual.frequency_mhz", min: -1, max: 1}
  - {metric: "onus.*.residual.image_db", max: -35}
  - {metric: onus.resident.upstream.packets_delivered, min: 16}
  - {metric: onus.resident.upstream.packets_lost, equals: 0}
  - {metric: collisions, equals: 0}
  - {metric: quiet_time_us, equals: 0}
