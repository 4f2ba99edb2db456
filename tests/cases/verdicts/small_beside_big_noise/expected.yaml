# The noise on the large service is within its tolerance, and the small one shows in the mean.
- set:
    checks.1: {type: side_effects}
  passed: true
  says: []
