# The group is always at the sum of own_p_w plus the request.
- set:
    checks.1: {type: side_effects}
  passed: true
  says: [counted from the sum of own_p_w; against the baseline run]
