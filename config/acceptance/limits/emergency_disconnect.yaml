# With no notice, every DER of a group must stop within 10 s: PV that draws var, batteries and cars.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 3min
  timestep: 1s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000], rated_va: 9000, q_var: 2000}
  - {type: batteries, name: bess, with: roof, customers: 0.5, soc: [0.4, 0.7]}
  - {type: ev_chargers, name: car, with: roof, customers: 0.5, arrival: ["11:00", "11:50"], energy_wh: [15000, 25000]}
grid_operator:
  services:
    - {type: disconnect, group: oak, begins: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 10s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
