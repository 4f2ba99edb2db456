# Chandler (2015), scenario 7: the price climbs by 0.50 for 26 intervals, and each use adds 1.00.
# The thesis has only a picture of the rest, so the other figures are ours.
resources: resources.csv
prices: forecast.csv
