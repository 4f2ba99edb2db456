# An export limit must be kept from readings that are 4 s old, with 1% and 30 W of noise and up to 1% of bias. One
# command in ten is lost.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000]}
grid_operator:
  services:
    - {type: export_limit, group: oak, limit_w: 2500, begins: 1min, duration: 3min, notice: 50s}
links:
  - {path: customers, delay: 4s, noise: 0.01, noise_w: 30, bias: [-0.01, 0.01]}
  - {path: telemetry, delay: 4s, noise: 0.01}
  - {path: commands, drop: 0.1}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
