name: downstream
description: An impaired hub calibrates itself from its leaves' reports, and sends them 16QAM.
seed: 1
profile: dscm-4x8
duration_ms: 8
measure_from_ms: 6
plant: {split: 16}
olt:
  tx_iq: {skew_ps: [8, -5], imbalance_db: 1.5, phase_deg: 3}
downstream: {modulation: 16qam, symbols_per_frame: 4096}
onus:
  - name: leaf
    count: 4
    drop_km: {uniform: [0, 20]}
    rx_iq: {skew_ps: {uniform: [-10, 10]}, imbalance_db: {uniform: [-2, 2]}}
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.downstream.ber", max: 1.0e-3}
  - {metric: olt.estimate.tx_iq.skew_ps.0, min: 7.5, max: 8.5}
