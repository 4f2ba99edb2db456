model:
  feeder: ../../../../models/ieee13/ieee13.dss
  topology: ../../../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: '2019-10-02T18:00:00Z', duration: 1h, timestep: 20s}
der_sources:
- {type: water_heaters, count: 100, at: group-1}
- {type: batteries, name: bess, count: 20, at: group-1}
grid_operator: {schedule: services.xml}
derms: {type: 'derms.py:D'}
checks:
- {type: service}
