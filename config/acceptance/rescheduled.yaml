# A service is put off by two minutes before it begins, and is cut short while it runs. Another is brought forward.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 12min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, count: 30, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - type: power_change
      group: group-1
      power_w: -90000
      begins: 2min
      duration: 6min
      notice: 90s
      changes:
        - {time: 1min, begins: 4min}
        - {time: 5min, duration: 2min}
    - type: power_change
      group: group-2
      power_w: 30000
      begins: 11min
      duration: 2min
      notice: 4min
      changes:
        - {time: 8min, begins: 9min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
