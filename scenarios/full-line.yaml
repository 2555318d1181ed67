description: Sixteen ONUs join beneath a line that is full both ways, and a fixed-rate flow keeps its latency.
seed: 1
fidelity: abstract
duration_ms: 10
measure_from_ms: 4
onus:
  # One for each subcarrier, and each offers more than that can carry.
  - name: bulk
    count: 6
    drop_km: {uniform: [1, 20]}
    laser_offset_mhz: {uniform: [-400, 400]}
    flows:
      - {name: backup, rate_mbps: 33000}
      - {name: download, direction: downstream, rate_mbps: 33000}
  - name: mast
    drop_km: 12
    flows:
      - {name: fronthaul, rate_mbps: 960, fixed_mbps: 1200, surplus: none}
      - {name: video, arrivals: poisson, rate_mbps: 400, assured_mbps: 500, surplus: non_assured}
  - name: home
    count: 16
    power_on_ms: 6
    drop_km: {uniform: [1, 20]}
    laser_offset_mhz: {uniform: [-400, 400]}
    tx_iq: {skew_ps: {uniform: [-5, 5]}, imbalance_db: {uniform: [-1, 1]}}
expect:
  - {metric: onus.*.state, equals: operation}
  - {metric: collisions, max: 0}
  - {metric: upstream.throughput_gbps, min: 160}
  - {metric: downstream.throughput_gbps, min: 160}
  - {metric: upstream.occupancy, min: 0.9}
  - {metric: onus.mast.flows.*.packets_lost, max: 0}
