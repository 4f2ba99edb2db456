# The group must draw more. Some batteries are full, and others fill up during the window.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 8min
  timestep: 2s
der_sources:
  - {type: batteries, name: full, count: 12, at: group-1, soc: 1}
  - {type: batteries, name: filling, count: 6, at: group-1, soc: [0.985, 0.997]}
  - {type: batteries, name: bess, count: 20, at: group-1, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: 85000, begins: 90s, duration: 4min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s, allowed_outside: 20s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
