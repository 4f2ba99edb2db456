# At night every car is charging, and the homes of one street may each import 5 kW. Some have a battery, and the
# others must slow their car.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T21:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: ev_chargers, name: car, customers: 1, at: [oak, elm], arrival: ["20:00", "20:50"], energy_wh: [15000, 25000]}
  - {type: batteries, name: bess, with: car, customers: 0.5, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: import_limit, group: oak, limit_w: 5000, begins: 1min, duration: 3min, notice: 50s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
