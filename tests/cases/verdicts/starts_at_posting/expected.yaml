# It discharges for the hour between the posting and the window.
- set:
    checks.3: {type: side_effects}
  passed: false
  says: [began early, 3600 s before service1 was due]
