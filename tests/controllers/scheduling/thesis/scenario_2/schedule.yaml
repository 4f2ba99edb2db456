# Chandler (2015), scenario 2: one spike, in interval 40. The thesis has only a picture, so the figures are ours.
resources: resources.csv
prices: forecast.csv
