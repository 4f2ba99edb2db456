# The second service is for a group that contains the first one's.
- set:
    checks.1: {type: side_effects}
  passed: true
  says: []
