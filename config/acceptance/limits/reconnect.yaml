# A group's DERs are stopped for planned work, and must then all come back.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 5min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000]}
  - {type: batteries, name: bess, with: roof, customers: 0.5, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: disconnect, group: oak, begins: 1min, duration: 2min, notice: 50s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
