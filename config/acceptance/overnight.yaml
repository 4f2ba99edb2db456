# A service is posted an hour ahead, and lasts two hours, over midnight and into a new year.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-12-31T22:00:00Z
  duration: 210min
  timestep: 30s
der_sources:
  - {type: batteries, name: bess, count: 30, at: group-1, rated_w: [4000, 6000], capacity_wh: 20000, soc: [0.6, 0.7]}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -75000, begins: 70min, duration: 2h, notice: 1h}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 210s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0, response_time: 210s}
  - {type: voltage}
  - {type: comfort}
