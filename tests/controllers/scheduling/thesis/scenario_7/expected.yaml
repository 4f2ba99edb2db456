# kW supplied, by resource and interval. The saving is worked out by hand: the sum of margin × MWh.
- methods: [chronological]  # on and off, each use at a margin of 0.5
  runs:
    DSG: {29: 800, 31: 800, 33: 800, 35: 800, 37: 800, 39: 800, 41: 800, 43: 800, 45: 800}
    DR: {33: 500, 35: 500, 37: 500, 39: 500, 41: 500, 43: 500, 45: 500}
    BIS: {37: 500, 39: 500, 41: 500, 43: 500, 45: 500}
  saving: 6.6  # 0.5 × (9 × 0.8 + 7 × 0.5 + 5 × 0.5)
- methods: [margin]  # from the peak of 18 down, the margin falls by 1.5 with each use
  runs:
    DSG: {40: 800, 41: 800, 42: 800, 43: 800, 44: 800, 45: 800}
    DR: {41: 500, 42: 500, 43: 500, 44: 500, 45: 500}
    BIS: {43: 500, 44: 500, 45: 500}
  saving: 36.05  # 28.5 × 0.8 + 17.5 × 0.5 + 9 × 0.5
- methods: [optimal]  # it may add a use that neither gains nor loses
  saving: 36.05
