# Noon in June. Solar roofs push the homes of the far end above 1.05 pu, the grid operator sees it and asks their
# group to feed in less.
model:
  feeder: ../../models/ieee13_homes/feeder.dss
  topology: ../../models/ieee13_homes/topology.xml
  loads: {scale: 0.6}
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 8min
  timestep: 2s
der_sources:
  - {type: pv, count: 600, at: group-1, rated_w: [5000, 8000]}
  - {type: batteries, name: bess, count: 200, at: group-1, soc: [0.3, 0.6]}
grid_operator:
  rules:
    - {type: voltage, group: group-1, at: group-1, max_pu: 1.05, hysteresis: 0.005, dwell: 30s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage, at: group-1, after: 4min, max_pu: 1.07}  # only power is asked, so the DERMS may curtail any roof
  - {type: comfort}
log:
  tables: [voltages, feeder_head, ders, controls]
