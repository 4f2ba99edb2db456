# It sells at 110, buys at 40, and ends full.
- set: {}
  passed: true
  says: [for the energy that batteries gained]
