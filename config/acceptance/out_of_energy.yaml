# The large batteries reach their reserve about two minutes into the window, and the small ones must take over.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 10min
der_sources:
  - {type: batteries, name: large, count: 10, at: group-1, rated_w: 15000, soc: [0.105, 0.12], reserve: 0.1}
  - {type: batteries, name: small, count: 30, at: group-1, rated_w: 4000, soc: [0.5, 0.7]}
  - {type: water_heaters, count: 100, at: [group-1, group-2]}
grid_operator:
  schedule: ../../go_schedules/acceptance/peak_shaving.xml
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
