# Some customers cannot keep their import limit: they have no battery, or it is too small, or it reaches its reserve.
# The others must keep theirs, and no battery may go under its reserve.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
  loads: {scale: 4}
simulation:
  start_time: 2019-06-21T21:00:00Z
  duration: 8min
  timestep: 2s
der_sources:
  - {type: batteries, name: low, customers: 0.5, at: oak, capacity_wh: 5000, reserve: 0.2, soc: [0.205, 0.225]}
  - {type: batteries, name: bess, customers: 0.5, at: elm, rated_w: 2500, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: import_limit, limit_w: 2000, begins: 1min, duration: 5min, notice: 50s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
