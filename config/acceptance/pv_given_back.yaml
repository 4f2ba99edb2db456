# The batteries cannot take all that is asked, so PV must be curtailed while the sun slowly fades. Then the sun comes out,
# and all the PV must be back. A later request to draw less is one that PV cannot help with.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 13min
  timestep: 2s
der_sources:
  - {type: pv, count: 30, at: group-1, rated_w: [5000, 8000], profile: ../../der_inputs/acceptance/sun.csv}
  - {type: batteries, name: bess, count: 8, at: group-1}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: 100000, begins: 90s, duration: 4min, notice: 1min}
    - {type: power_change, group: group-1, power_w: -28000, begins: 9min, duration: 2min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
