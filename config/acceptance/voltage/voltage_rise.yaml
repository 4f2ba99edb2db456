# PV pushes the homes above 1.05 pu. The grid operator works out an export limit for each customer, and posts it anew
# every minute.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, at: [oak, elm], rated_w: [6000, 8000]}
grid_operator:
  rules:
    - {type: export_limits, interval: 1min, load_step_w: 0}
disturbances:
  - {type: source, time: 0s, voltage_pu: 1.035}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage, after: 2min}
