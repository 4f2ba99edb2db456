# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [margin, chronological, optimal]  # demand response follows the load
  runs:
    DSG: {12: 800, 38: 800, 39: 800, 40: 800, 41: 800, 42: 800}
    DR: {12: 200, 38: 200, 39: 200, 40: 200, 41: 200, 42: 200}
  saving: 37.3  # 76 × 1, less 36.75 × 0.8 and 46.5 × 0.2
