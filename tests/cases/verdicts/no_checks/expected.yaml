# The DERMS ignores the service, and nothing looks.
- set: {}
  passed: true
  says: [No check judges the DERMS, No check judged service1]
