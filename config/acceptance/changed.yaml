# The grid operator changes a service three times while it runs: to more, to the other direction, and to last longer.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 11min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, count: 30, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - type: power_change
      group: group-1
      power_w: -60000
      begins: 90s
      duration: 330s
      notice: 1min
      changes:
        - {time: 3min, power_w: -100000}
        - {time: 270s, power_w: 80000}
        - {time: 6min, duration: 7min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
