# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [margin, chronological, optimal]
  runs: {DR: {40: 100}, DSG: {40: 800}, BIS: {40: 200}}
  saving: 2.75  # 2.5 × 1.1
