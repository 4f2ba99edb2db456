# Cars arrive, leave and fill up during the window, and some chargers have no car. The batteries alone can give all.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.5}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: ev_chargers, name: arriving, count: 8, at: group-1, arrival: ["18:02", "18:10"]}
  - {type: ev_chargers, name: leaving, count: 6, at: group-1, arrival: "17:50", departure: ["18:03", "18:06"], energy_wh: [1300, 1500]}
  - {type: ev_chargers, name: parked, count: 5, at: group-1, arrival: "17:30", energy_wh: [15000, 25000]}
  - {type: batteries, name: bess, count: 40, at: group-1, soc: [0.4, 0.7]}
grid_operator:
  services:
    - {type: power_change, group: group-1, power_w: -150000, begins: 60s, duration: 4min, notice: 30s}
derms: {type: proportional}
baseline: no_services
checks:
  - {type: service, tolerance: 0.1, response_time: 30s, allowed_outside: 20s}
  - {type: side_effects, max_rebound: 0.7, max_refused: 0}
  - {type: voltage}
  - {type: comfort}
