# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [margin, chronological]
  runs: {DSG: {40: 800, 41: 800, 42: 800}}
  saving: 3.6  # (2.5 + 1.5 + 0.5) × 0.8
- methods: [optimal]  # any three of the four intervals
  saving: 3.6
