name: openolt
description: Four ONUs with vendor letters that VOLTHA accepts, for `ponemu run openolt --openolt`.
stop_when: all_operating
event_log: brief
onus:
  - name: home
    count: 4
    serial: OPEN00000001
    drop_km: {uniform: [1, 20]}
    laser_offset_mhz: {uniform: [-300, 300]}
    tx_iq: {skew_ps: {uniform: [-6, 6]}}
expect:
  - {metric: collisions, equals: 0}
