# The feeder head may draw 45 kW on its three phases together, and the load rises meanwhile. Batteries must give the
# rest.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
  loads: {scale: 2.5}
simulation:
  start_time: 2019-06-21T21:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, customers: 0.67, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: flow_limit, max_p_w: 45000, begins: 1min, duration: 4min, notice: 50s}
disturbances:
  - {type: load, time: 3min, scale: 1.2}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
