# Two fifths of the batteries go offline in the middle of the window, and come back before it ends.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 10min
der_sources:
  - {type: batteries, name: bess, count: 40, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 30, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: water_heaters, count: 100, at: [group-1, group-2]}
grid_operator:
  schedule: ../../go_schedules/acceptance/peak_shaving.xml
disturbances:
  - {type: offline, ders: bess, share: 0.4, time: 3min, duration: 150s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
