# Groups lie within one another and overlap, so most DERs are in several. One is called group-10. Each is asked in turn.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/nested_groups.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 15min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, count: 20, at: group-1, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: other, count: 20, at: group-2, rated_w: [4000, 6000], soc: [0.4, 0.7]}
  - {type: batteries, name: lateral, count: 10, at: group-10, rated_w: [4000, 6000], soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -60000, begins: 1min, duration: 2min, notice: 30s}
    - {type: power_change, group: trunk, power_w: -150000, begins: 225s, duration: 2min, notice: 30s}
    - {type: power_change, group: far-end, power_w: -110000, begins: 7min, duration: 2min, notice: 30s}
    - {type: power_change, group: group-10, power_w: -30000, begins: 630s, duration: 2min, notice: 30s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
