# Two export limits overlap, and the lower one holds. It is posted first, and it ends first.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000]}
grid_operator:
  services:
    - {type: export_limit, group: oak, limit_w: 1000, begins: 30s, duration: 3min, notice: 20s}
    - {type: export_limit, limit_w: 3000, begins: 90s, duration: 4min, notice: 20s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
