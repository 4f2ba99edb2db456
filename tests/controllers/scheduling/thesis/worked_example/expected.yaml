# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [margin, chronological, optimal]
  runs: {agent 1: {1: 1000, 2: 1000, 4: 1000}, agent 2: {1: 1000, 4: 1000}, agent 3: {1: 1000}}
  saving: 17  # 6 + 3 + 1 + 4 + 1 + 2
