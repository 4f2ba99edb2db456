# Steps are half a second long, so times have fractions. A ramp must not be run ahead of.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 270s
  timestep: 500ms
der_sources:
  - {type: batteries, name: bess, count: 30, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - type: power_change
      group: group-1
      power_w: -90000
      begins: 30.5s
      duration: 150s
      notice: 25s
      ramp_w_per_s: 1000
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
