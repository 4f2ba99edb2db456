# Ten minutes on the IEEE 13-node feeder. The grid operator asks group-1 for 20 kW less, and a DERMS delivers it from
# six batteries. Three other DERs replay generated input. Paths are relative to this file.
name: starter
model:
  feeder: ../models/ieee13/ieee13.dss
  topology: ../models/ieee13/topology.xml
  loads: {scale: 0.6}
simulation:
  start_time: 2019-10-02T18:00:00Z
  duration: 10min
  pace: fast  # or realtime, or a factor on real time
der_sources:
  - type: historical
    path: ../der_inputs/homes.csv
  - type: batteries
    name: bess
    count: 6
    at: group-1
    rated_w: 5000
grid_operator:
  schedule: ../go_schedules/peak.xml
derms:
  type: proportional  # the reference DERMS; yours is my_derms.py:MyDERMS, or http with a command
baseline: no_derms  # or no_services, for a DERMS that has an everyday programme
checks:
  - {type: service, tolerance: 0.1, response_time: 30s}
  - {type: voltage, min_pu: 0.95, max_pu: 1.05}
  - {type: side_effects}  # what nobody asked for
