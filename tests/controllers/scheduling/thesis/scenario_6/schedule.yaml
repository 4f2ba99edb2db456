# Chandler (2015), scenario 6: the resources and the prices of intervals 39 to 42 are figure 4.8's. The rest is ours.
resources: resources.csv
prices: forecast.csv
