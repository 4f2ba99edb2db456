# The log keeps one measurement a minute, and the checks see all.
- set: {}
  passed: false
  says: [left 0.95 to 1.05 pu for 15 s, left the band for 195 s, With no DERMS it would have stayed inside]
