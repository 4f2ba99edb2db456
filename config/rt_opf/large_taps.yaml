# 4.2: the tap goes from -1 to -11, and then to 1. The DERMS is not told.
model:
  feeder: ../../models/solar_homes/feeder.dss
  topology: ../../models/solar_homes/topology.xml
  loads: {profile: input/loads.csv}
simulation: {start_time: 2019-04-03T10:00:00Z, duration: 2h, timestep: 2s}
der_sources:
  - {type: pv, count: 163, at: solar-homes, rated_w: [8000, 14000], profile: input/sun_calm.csv}
  - {type: batteries, count: 163, at: solar-homes, soc: [0.4, 0.6]}
grid_operator: {schedule: input/band_steady.xml}
derms: {type: rt_opf}
disturbances:
  - {type: tap, time: 30min, element: ltc, position: -11}
  - {type: tap, time: 1h, element: ltc, position: 1}
# Three minutes to settle, margins of 5 kW and 0.002 pu, and outside them for under 5% of the rest.
checks:
  - {type: feeder_head, posted: true, response_time: 3min, recovery_time: 0, margin_w: 5000, allowed_outside: 330s}
  - {type: voltage, at: solar-homes, min_pu: 0.948, max_pu: 1.032, after: 3min, allowed_outside: 330s}
log:
  tables: [voltages, feeder_head, controls]
  intervals: {voltages: 10s}
