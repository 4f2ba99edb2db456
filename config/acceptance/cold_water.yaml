# More is asked than the group can give, and 30% of it is enough. Some tanks are cold, and must be left to heat.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 8min
  timestep: 2s
der_sources:
  - {type: water_heaters, name: cold, count: 10, at: group-1, temperature_c: [35, 38]}
  - {type: water_heaters, name: warm, count: 15, at: group-1, temperature_c: [47, 48.5]}
  - {type: batteries, name: bess, count: 16, at: group-1, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -200000, begins: 90s, duration: 4min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.7, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
