# At most 18 kW may flow back through one street's transformer, and the street's load drops meanwhile.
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
    - {type: flow_limit, element: transformer.oak, min_p_w: -18000, begins: 1min, duration: 4min, notice: 50s}
disturbances:
  - {type: load, time: 3min, scale: 0.4}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
