# Chandler (2015), scenario 4: the generator and the prices of intervals 38 to 44 are figure 4.4's. The rest is ours.
resources: resources.csv
prices: forecast.csv
