name: four-leaves
description: Four leaves at 100 km calibrate the hub from afar, and then receive 16QAM.
seed: 1
profile: dscm-4x8
duration_ms: 12
measure_from_ms: 9
plant:
  feeder_km: 100
  split: 4
olt:
  reach_km: [100, 102]
  tx_iq: {skew_ps: [11, -14], imbalance_db: [2.4, -1.7], phase_deg: [4, -3]}
  rx_iq: {skew_ps: [-9, 13], imbalance_db: [-2, 1.1], phase_deg: [-2, 5]}
downstream:
  modulation: 16qam
  symbols_per_frame: 2048
onus:
  - name: leaf
    count: 4
    drop_km: {uniform: [0, 2]}
    snr_db: 17.9  # an OSNR of 22 dB over the four subcarriers
    laser_offset_mhz: {uniform: [-500, 500]}
    tx_iq: &impaired
      skew_ps: {uniform: [-15, 15]}
      imbalance_db: {uniform: [-3, 3]}
      phase_deg: {uniform: [-5, 5]}
    rx_iq: *impaired
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: "onus.*.residual.image_db", max: -40}
  - {metric: "onus.*.downstream.ber", max: 1.0e-3}
  - {metric: olt.estimate.tx_iq.skew_ps.0, min: 10.8, max: 11.2}
  - {metric: olt.estimate.tx_iq.skew_ps.1, min: -14.2, max: -13.8}
  - {metric: collisions, equals: 0}
