model:
  feeder: ../../../../models/ieee13/ieee13.dss
  topology: ../../../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: '2019-10-02T18:00:00Z', duration: 1min, pace: 30}
der_sources:
- {type: batteries, name: bess, count: 6, at: group-1}
derms:
  type: files
  command: [python, x.py]
checks:
- {type: voltage}
