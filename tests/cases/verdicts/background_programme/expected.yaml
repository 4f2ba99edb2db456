# It steps by just -20 kW from its everyday charge.
- set:
    baseline: no_services
    checks.1: {type: side_effects}
  passed: true
  says: [reached 90% after 0 s]
# With the default baseline, the reason points to the key.
- set: {}
  passed: false
  says: ['fell short: it gave at most 70%', 'set baseline: no_services']
# The time before the window has the charge too.
- set:
    baseline: before
    checks.1: {type: side_effects}
  passed: true
  says: []
