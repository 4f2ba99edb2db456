# Chandler (2015), scenario 3: a spike in intervals 40 to 42. The thesis has only a picture, so the figures are ours.
resources: resources.csv
prices: forecast.csv
