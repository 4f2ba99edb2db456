# The DERMS ignores the service, and nothing looks.
- set: {}
  passed: true
  says: [has a DERMS and no check, No check judged service1]
