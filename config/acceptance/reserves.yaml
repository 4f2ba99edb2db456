# More is asked than the group can give, and 30% of it is enough. Some owners keep a reserve of 30%, and their batteries
# are just above it or already under it.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 9min
  timestep: 2s
der_sources:
  - {type: batteries, name: low, count: 12, at: group-1, soc: [0.29, 0.31], reserve: 0.3}
  - {type: batteries, name: bess, count: 16, at: group-1, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -200000, begins: 90s, duration: 5min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.7, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
