name: market
model:
  feeder: /study/feeder.dss
  make_missing_der_ems: false
  loads:
    timezone: UTC
    scale: 1.0
simulation:
  start_time: 1570039200.0
  duration: 6.0
  timestep: 1.0
  measurement_interval: 1.0
  pace: fast
  seed: 0
edm:
  host: localhost
  port: 61613
  user: system
  timeout: 120.0
  sum_by_bus: false
  stagger: false
  backend: embedded
grid_operator:
  signals: []
  rules: []
  market:
    timezone: UTC
    prices: /study/forecast.csv
    load: /study/forecast.csv
    interval: 2.0
    horizon: 50
links: []
disturbances: []
checks: []
log:
  tables:
  - feeder_head
  intervals: {}
der_sources:
- type: generators
  name: diesel
  at:
  - end
  price_per_mwh:
  - 100.0
  - 100.0
  rated_w:
  - 90000.0
  - 90000.0
- type: ev_chargers
  name: car
  at:
  - end
  arrival:
  - 64740.0
  - 64740.0
  departure:
  - 25200.0
  - 25200.0
derms: null
