model:
  feeder: ../../../../models/ieee13/ieee13.dss
  topology: ../../../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: '2019-10-02T18:00:00Z', duration: 3h, timestep: 1min}
der_sources:
- {type: batteries, name: bess, count: 6, at: group-1, soc: 0.9, price_per_mwh: 0}
grid_operator:
  market: {prices: prices.csv}
derms: {type: 'derms.py:D'}
checks:
- {type: cost}
- {type: comfort}
