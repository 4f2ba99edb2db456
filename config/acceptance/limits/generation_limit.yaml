# Each DER of a group may feed in 60% of its rating, and then 30%. The inverters are rated for more VA than W.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000], rated_va: 9000, clouds: 0.2}
  - {type: batteries, name: bess, with: roof, customers: 0.5, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: generation_limit, group: oak, share: 0.6, begins: 1min, duration: 3min, notice: 50s, changes: [{time: 150s, share: 0.3}]}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
