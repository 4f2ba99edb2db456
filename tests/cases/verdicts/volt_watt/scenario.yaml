model:
  feeder: ../../../../models/ieee13/ieee13.dss
  topology: ../../../../models/ieee13/topology.xml
  loads: {scale: 0.3}
simulation: {start_time: '2019-06-21T12:00:00Z', duration: 10min, timestep: 2s}
der_sources:
- {type: pv, count: 20, at: '675', rated_w: 100000, volt_watt: true}
- {type: batteries, name: bess, count: 10, at: '675', rated_w: 100000, capacity_wh: 400000}
grid_operator: {schedule: services.xml}
derms: {type: proportional}
checks:
- {type: service}
disturbances:
- {type: tap, time: 0, element: reg_a, position: 9}
- {type: tap, time: 0, element: reg_b, position: 9}
- {type: tap, time: 0, element: reg_c, position: 9}
