name: frequency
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
  schedule: /study/band.xml
  signals: []
  rules: []
  frequency:
    nominal_hz: 60.0
    load_w: 500000000.0
    damping: 1.0
    tie_w_per_rad: 50000000.0
    generators:
    - rated_w: 200000000.0
      inertia_s: 5.0
      droop: 0.05
      governor_time: 0.08
      turbine_time: 0.3
      share: 0.4
    - rated_w: 150000000.0
      inertia_s: 5.0
      droop: 0.05
      governor_time: 0.08
      turbine_time: 0.3
      share: 0.3
    external:
      rated_w: 2000000000.0
      inertia_s: 5.0
      droop: 0.05
      governor_time: 0.08
      turbine_time: 0.3
      load_w: 1500000000.0
    gain: 0.02
    interval: 1.0
    battery:
      rated_w: 5000000.0
      capacity_wh: 10000000.0
      soc: 0.5
      efficiency: 0.95
      share: 0.2
    fleet:
      group: group-1
      share: 0.1
      max_request_w: 20000.0
      soc_limits:
      - 0.0
      - 1.0
    net_load:
      timezone: UTC
      path: /study/net_load.csv
      scale: 1.0
links: []
disturbances: []
checks:
- type: frequency
  name: null
  after: 0.0
  allowed_outside: 0.0
  max_deviation_hz: 0.001
  max_tie_w: 100000000.0
- type: tracking
  name: null
  services: null
  max_rms: 0.25
  max_rms_w: null
  baseline_w: null
  min_score: 0.75
- type: feeder_head
  name: null
  after: 0.0
  allowed_outside: 0.0
  min_p_w: null
  max_p_w: null
  changes: []
  posted: true
  margin_w: 0.0
  response_time: 0.0
log:
  tables:
  - feeder_head
  intervals: {}
der_sources:
- type: batteries
  name: bess
  at:
  - end
  rated_w:
  - 50000.0
  - 50000.0
  capacity_wh:
  - 100000.0
  - 100000.0
derms:
  type: proportional
