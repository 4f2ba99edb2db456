# More is asked than the group can give, and 30% of it is enough. Half the cars have only 100 s to spare before they
# leave, and must not be held back for longer.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 9min
  timestep: 2s
der_sources:
  - {type: ev_chargers, name: hurried, count: 8, at: group-1, arrival: "17:55", departure: "19:00", energy_wh: 7600}
  - {type: ev_chargers, name: slow, count: 4, at: group-1, rated_w: 3600, arrival: "17:55", departure: "21:00", energy_wh: 11000}
  - {type: ev_chargers, name: parked, count: 10, at: group-1, arrival: ["17:30", "18:04"], energy_wh: [15000, 25000]}
  - {type: batteries, name: bess, count: 16, at: group-1, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -210000, begins: 90s, duration: 5min, notice: 1min}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.7, response_time: 30s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
