# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [margin, chronological, optimal]
  runs: {DR: {40: 500}, DSG: {40: 800}}
  saving: 2.75  # 1.5 × 0.5 + 2.5 × 0.8
