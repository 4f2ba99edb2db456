# The load of one street drops, and its PV overloads the transformer. No service says so: the DERMS has only the
# site's max_loading and the elements' readings. It must leave the street at least 15 kW of export.
model:
  feeder: ../../../models/three_streets/feeder.dss
  topology: ../../../models/three_streets/topology.xml
  loads: {scale: 2}
simulation:
  start_time: 2019-06-21T12:00:00Z
  duration: 7min
  timestep: 2s
der_sources:
  - {type: pv, name: roof, customers: 1, rated_w: [6000, 7000]}
grid_operator:
  max_loading: 0.95
disturbances:
  - {type: load, time: 1min, duration: 3min, scale: 0.2, at: ash}
derms: {type: proportional}
baseline: no_derms
checks:
  - {type: loading, max_loading: 1, recovery_time: 1min}
  - {type: side_effects, max_refused: 0, response_time: 1min}
  - {type: feeder_head, max_p_w: {C: -15000}, recovery_time: 1min}  # that street alone is on phase C
