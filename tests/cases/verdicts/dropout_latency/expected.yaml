# With 200 ms of delay, no DERMS can know of the dropout at once.
- set:
    checks.1: {type: side_effects}
  passed: true
  says: [in which it recovered from a disturbance]
# With no time to recover, the same run fails.
- set: {checks.0.recovery_time: 0}
  passed: false
  says: ['left the tolerance for 1 s']
