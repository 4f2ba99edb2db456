# An evening on 960 generated homes, with simulated devices and three DERs that replay generated input. The grid
# operator posts two services, and the reference DERMS delivers them.
name: demo
model:
  feeder: ../models/ieee13_homes/feeder.dss
  topology: ../models/ieee13_homes/topology.xml
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 30min
der_sources:
  - {type: water_heaters, count: 960, at: homes, tank_l: [190, 300]}
  - {type: batteries, name: bess, count: 80, at: [group-1, group-1, group-3], rated_w: [4000, 6000], soc: [0.4, 0.9]}
  - {type: ev_chargers, count: 60, at: [group-1, group-2, group-3], arrival: ["17:00", "19:00"]}
  - {type: pv, count: 150, at: [group-1, group-2, group-3], longitude_deg: -25, clouds: 0.3, volt_var: true}
  - {type: historical, path: ../der_inputs/homes.csv}
grid_operator:
  schedule: ../go_schedules/evening.xml
derms: {type: proportional}
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: voltage, min_pu: 0.917, max_pu: 1.058}  # range B of ANSI C84.1
  - {type: comfort}
  - {type: side_effects}
