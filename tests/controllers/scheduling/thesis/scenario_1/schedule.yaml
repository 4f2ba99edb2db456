# Chandler (2015), scenario 1: the prices are the thesis's, and the sizes those of figure 4.6. The load is ours.
resources: resources.csv
prices: forecast.csv
