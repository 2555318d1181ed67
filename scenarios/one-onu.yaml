name: one-onu
description: A single ONU joins; the smallest place to start.
stop_when: all_operating
onus:
  - name: home
    drop_km: 12.3
    laser_offset_mhz: -310
    tx_iq: {skew_ps: 6, imbalance_db: 1.2, phase_deg: 2}
expect:
  - {metric: onus.home.activation_ms, max: 3}
  - {metric: onus.home.residual.timing_ns, min: -0.3, max: 0.3}
