# While an export limit binds, the homes' load drops to a fifth, and later comes back.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
  loads: {scale: 2}
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 8min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000]}
grid_operator:
  services:
    - {type: export_limit, group: oak, limit_w: 1500, begins: 30s, notice: 20s}
disturbances:
  - {type: load, time: 2min, duration: 2min, scale: 0.2}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
