# Charging lowers the voltage, so that PV on volt-watt feeds in more. That is not the DERMS's doing.
- set:
    checks.1: {type: side_effects}
  passed: true
  says: [counted from the sum of own_p_w]
