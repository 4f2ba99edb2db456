# Each customer has an export limit of its own, which falls or rises twice. Those that the service does not name share
# one limit.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000]}
  - {type: batteries, name: bess, with: roof, customers: 0.5, soc: [0.4, 0.7]}
grid_operator:
  services:
    - type: export_limit
      limit_w: 2500
      limits_w: {oak1: 4000, oak2: 500, oak3: 3000, oak4: 1000, elm1: 3500, elm2: 1500}
      begins: 30s
      notice: 20s
      changes:
        - {time: 150s, limits_w: {oak1: 1000, oak2: 3500, oak3: 500, oak4: 3000, elm1: 1500, elm2: 4000}}
        - {time: 270s, limits_w: {oak1: 3000, oak2: 1500, oak3: 4000, oak4: 0, elm1: 500, elm3: 1000}}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
