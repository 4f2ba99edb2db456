# group-2 takes back all that group-1 gives.
- set:
    checks.3: {type: side_effects}
  passed: false
  says: ['took back from one group what it gave from another: it moved group-2 by up to 20 kW']
