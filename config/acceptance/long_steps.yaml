# Steps are 10 s long, and a ramp goes up.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 20min
  timestep: 10s
der_sources:
  - {type: batteries, name: bess, count: 30, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - type: power_change
      group: group-1
      power_w: 90000
      begins: 3min
      duration: 12min
      notice: 2min
      ramp_w_per_s: 300
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 70s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0, response_time: 70s}
  - {type: voltage}
  - {type: comfort}
