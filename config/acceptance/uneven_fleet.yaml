# Batteries differ fivefold in size, and most of their rating is needed. Some ramp slowly. A mill in the group takes no
# commands, and stops halfway through the window.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 8min
  timestep: 2s
der_sources:
  - {type: historical, path: ../../der_inputs/acceptance/mill.csv}
  - {type: batteries, name: home, count: 20, at: group-1, rated_w: 3000, capacity_wh: 7000, soc: [0.5, 0.7]}
  - {type: batteries, name: shop, count: 4, at: group-1, rated_w: 15000, capacity_wh: 40000, ramp_w_per_s: 2000}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -100000, begins: 90s, duration: 4min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
