name: outages
description: A power cut, a fibre cut, the operator, lost messages and a rogue; the network recovers.
seed: 1
duration_ms: 30
stop_when: all_operating
onus:
  - {name: steady, drop_km: 3, traffic: {packet_bytes: 256, interval_us: 125}}
  - {name: unplugged, drop_km: 8, laser_offset_mhz: 200}
  - {name: dug-up, drop_km: 14, laser_offset_mhz: -350}
  - {name: dismissed, drop_km: 17}
  - {name: rogue, drop_km: 19}
events:
  - {at_ms: 4, action: power_off, onu: unplugged}
  - {at_ms: 5, action: power_on, onu: unplugged}
  - {at_ms: 4, action: cut_fibre, onu: dug-up}
  - {at_ms: 9, action: repair_fibre, onu: dug-up}
  - {at_ms: 6, action: deactivate, onu: dismissed}
  - {at_ms: 10, action: drop_messages, direction: downstream, probability: 0.2}
  - {at_ms: 12, action: drop_messages, direction: downstream, probability: 0}
  # The OLT finds the rogue and disables it. A power cycle cures it, and the operator lets it in.
  - {at_ms: 13, action: rogue, onu: rogue}
  - {at_ms: 15, action: power_off, onu: rogue}
  - {at_ms: 15.5, action: power_on, onu: rogue}
  - {at_ms: 16, action: enable, onu: rogue}
expect:
  - {metric: "onus.*.state", equals: operation}
  - {metric: onus.unplugged.activations, min: 2}
  - {metric: onus.dug-up.activations, min: 2}
  - {metric: onus.dismissed.activations, min: 2}
  - {metric: onus.rogue.activations, min: 2}
  - {metric: olt.alarms, min: 1}
