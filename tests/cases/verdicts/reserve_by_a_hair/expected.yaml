# It stops each battery once it has reached its reserve.
- set: {}
  passed: true
  says: [2 cases within the margin, '% of its capacity under its reserve, for']
