# It buys at 120 and sells at 60. The charge that it starts with is not free.
- set: {}
  passed: false
  says: [for the energy that batteries lost]
