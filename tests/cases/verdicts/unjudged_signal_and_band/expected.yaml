# It ignores a signal and a band, and the scenario has no check on either.
- set: {}
  passed: true
  says: [No check judged service3 (Regulation), No check judged service2 (Feeder Head Band)]
# With those checks it fails.
- set:
    checks.2: {type: tracking}
    checks.3: {type: feeder_head, posted: true}
  passed: false
  says: [did not follow the signal, left the band]
