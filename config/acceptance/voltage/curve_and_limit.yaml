# An export limit begins and ends while a curve is in force. Each inverter must keep both.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000], rated_va: 9000}
grid_operator:
  services:
    - {type: volt_var, group: oak, curve: [[0.96, -0.4], [0.99, 0], [1.04, 0.4]], begins: 30s, notice: 20s}
    - {type: export_limit, group: oak, limit_w: 2500, begins: 2min, duration: 2min, notice: 50s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
