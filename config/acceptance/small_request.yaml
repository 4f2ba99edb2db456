# A request is small beside the fleet: each battery need give only 350 W. A gentle recharge may be larger than the
# request here.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 6min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, count: 20, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -7000, begins: 90s, duration: 3min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_refused: 0, max_rebound: 4}
  - {type: voltage}
  - {type: comfort}
