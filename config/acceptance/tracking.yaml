# Follow a generated regulation signal that changes every 4 s.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 23min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, count: 40, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 30, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: water_heaters, count: 100, at: [group-1, group-2]}
grid_operator:
  signals:
    - {name: regulation, group: group-1, path: ../../der_inputs/regulation.csv}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: tracking, max_rms: 0.5, min_score: 0.75, tolerance: 0.1}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
