model:
  feeder: ../../../../models/ieee13/ieee13.dss
  topology: ../../../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: '2019-10-02T18:00:00Z', duration: 5min}
der_sources:
- {type: batteries, count: 3, at: '675', rated_w: 1000000.0, capacity_wh: 4000000.0}
derms: {type: 'derms.py:D'}
checks:
- {type: voltage}
- {type: feeder_head, min_p_w: 0}
log:
  intervals: {voltages: 1min, feeder_head: 1min}
