# It holds the signal's last value for the rest of the run.
- set: {}
  passed: false
  says: ['did not let go: 30 s after the signal ended']
