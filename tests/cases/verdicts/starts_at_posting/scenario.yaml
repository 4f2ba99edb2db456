model:
  feeder: ../../../../models/ieee13/ieee13.dss
  topology: ../../../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: '2019-10-02T18:00:00Z', duration: 150min, timestep: 30s}
der_sources:
- {type: batteries, name: bess, count: 6, at: group-1}
grid_operator: {schedule: services.xml}
derms: {type: 'derms.py:D'}
checks:
- {type: service}
- {type: voltage}
- {type: comfort}
