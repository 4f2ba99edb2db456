# The live meter is in another group, so group-1 keeps its baseline run.
- set:
    checks.1: {type: side_effects}
  passed: true
  says: ['held it within 0.0%, and let go.']
