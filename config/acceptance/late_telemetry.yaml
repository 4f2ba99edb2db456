# Telemetry is 3 s old, and a tenth of it is lost. The feeder's measurements stop for two minutes.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 7min
der_sources:
  - {type: batteries, name: bess, count: 30, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 10, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -90000, begins: 90s, duration: 3min, notice: 1min}
links:
  - {path: telemetry, delay: 3s, drop: 0.1}
  - {path: measurements, outage: {windows: [[2min, 4min]]}}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
