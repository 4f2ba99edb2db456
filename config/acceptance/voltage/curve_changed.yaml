# The curve is replaced while it is in force, and then the service is cancelled.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000], rated_va: 9000}
grid_operator:
  services:
    - type: volt_var
      group: oak
      curve: [[0.94, -0.4], [0.99, 0], [1.01, 0], [1.06, 0.4]]
      begins: 30s
      notice: 20s
      changes:
        - {time: 2min, curve: [[1.03, -0.3], [1.1, 0]]}
      cancelled: 4min
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
