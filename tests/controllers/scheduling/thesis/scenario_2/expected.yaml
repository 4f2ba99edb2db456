# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [margin, chronological, optimal]
  runs: {DSG: {40: 800}}
  saving: 0.4  # 0.5 × 0.8
