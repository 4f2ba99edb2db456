name: format-1
model:
  feeder: /study/feeder.dss
  make_missing_der_ems: false
  topology: /study/topology.xml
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
  schedule: /study/schedule.xml
  signals: []
  rules: []
links: []
disturbances: []
checks:
- type: service
  name: null
  services: null
  tolerance: 0.1
  response_time: 1.0
  allowed_outside: 0.0
  max_rebound: null
- type: voltage
  name: null
  after: 0.0
  allowed_outside: 0.0
  min_pu: 0.95
  max_pu: 1.05
  at: null
  ignore: []
log:
  tables:
  - voltages
  - feeder_head
  - ders
  - branches
  - controls
  intervals: {}
der_sources:
- type: historical
  path: /study/home.csv
- type: batteries
  name: bess
  at:
  - end
  rated_w:
  - 5000.0
  - 5000.0
  capacity_wh:
  - 10000.0
  - 10000.0
  soc:
  - 0.5
  - 0.5
derms:
  type: proportional
