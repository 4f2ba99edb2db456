# ME is the utility. Each battery has a gateway, the stock py20305 program, which takes ME's controls by IEEE 2030.5
# and passes them on by SunSpec Modbus. py20305 polls every 10 s at the most, so the run takes about 80 s.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: 2019-10-02T18:00:00Z, duration: 13min, pace: 10}
der_sources:
  - {type: batteries, name: bess, count: 3, at: group-1, rated_w: [4000, 6000]}
grid_operator:
  services:
    - type: power_change
      group: group-1
      power_w: -9000
      begins: 2min
      duration: 8min
      notice: 2min
      changes: [{time: 6min, power_w: 6000}]
derms:
  type: external
  command: [python, ieee2030_5_gateways.py]
  timeout: 60s
  protocols: [{type: ieee2030_5, registration: in_band}, {type: sunspec}]
checks:
  - {type: service, tolerance: 0.05, response_time: 150s}  # 15 s of wall time: one poll, and a little more
  - {type: protocol, rules: [schema, responses, readings]}
