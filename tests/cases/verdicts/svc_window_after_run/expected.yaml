# The second window opens after the run.
- set: {}
  passed: true
  says: [No check judged service2, The window opens after the run's last step]
