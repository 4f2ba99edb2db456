# The PV already draws var, at a power factor of 0.95. The change that is asked for counts from there.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000], rated_va: 9000, power_factor: 0.95}
grid_operator:
  services:
    - {type: reactive_change, group: oak, q_var: 10000, begins: 1min, duration: 3min, notice: 50s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
