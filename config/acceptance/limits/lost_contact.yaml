# A DER that hears nothing for 1 min falls back to a default export limit of 3 kW. No command gets through for 2 min,
# and meanwhile the posted limit falls from 2 kW to 1 kW.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - type: pv
    name: roof
    customers: 1
    at: oak
    rated_w: [6000, 8000]
    default_control: {export_limit_w: 3000, after_silence: 1min}
grid_operator:
  services:
    - {type: export_limit, group: oak, limit_w: 2000, changes: [{time: 3min, limit_w: 1000}]}
links:
  - {path: commands, outage: {windows: [[2min, 4min]]}}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, response_time: 30s, max_needless_curtailment: 0.15}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
