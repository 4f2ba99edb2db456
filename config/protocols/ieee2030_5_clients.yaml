# ME's DERs are clients, each with its own certificate. The DERMS is a small utility server that imports nothing from ME.
# It reads the posted XML, and gives controls to the devices that have registered. About 35 s.
model:
  feeder: ../../models/ieee13/ieee13.dss
  topology: ../../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation: {start_time: 2019-10-02T18:00:00Z, duration: 330s, pace: 10}
der_sources:
  - {type: batteries, name: bess, count: 6, at: group-1, rated_w: [4000, 6000]}
  - {type: batteries, name: other, count: 2, at: group-2}
grid_operator:
  services: [{type: power_change, group: group-1, power_w: -20000, begins: 50s, duration: 3min, notice: 50s}]
derms:
  type: external
  command: [python, ieee2030_5_utility.py]
  protocols: [{type: ieee2030_5_client}]
checks:
  - {type: service, tolerance: 0.05, response_time: 90s}  # 9 s of wall time, so that a busy machine passes too
  - {type: protocol, rules: [schema, requests]}
