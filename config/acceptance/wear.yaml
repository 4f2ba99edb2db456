# A steady request needs no DER to be switched again and again, and no battery to charge while another discharges.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: batteries, name: bess, count: 12, at: group-1, rated_w: 15000, capacity_wh: 200000, soc: [0.3, 0.9]}
  - {type: water_heaters, count: 40, at: group-1}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -100000, begins: 90s, duration: 3min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0, max_switchings: 20, max_opposed_wh: 500}
  - {type: voltage}
  - {type: comfort}
