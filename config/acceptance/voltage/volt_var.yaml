# A group's PV and batteries must follow a posted curve, which is not the default of IEEE 1547. The source's voltage
# is high, and then sags.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000], rated_va: 9000}
  - {type: batteries, name: bess, with: roof, customers: 0.5, soc: [0.4, 0.7]}
grid_operator:
  services:
    - type: volt_var
      group: oak
      curve: [[0.94, -0.4], [0.99, 0], [1.01, 0], [1.06, 0.4]]
      begins: 1min
      duration: 4min
      notice: 50s
disturbances:
  - {type: source, time: 3min, voltage_pu: 0.95}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: comfort}
