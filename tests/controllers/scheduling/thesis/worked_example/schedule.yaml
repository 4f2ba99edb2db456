# Chandler (2015), figures 3.4 and 3.5: the prices are the thesis's. The sizes, kinds and load are ours.
resources: resources.csv
prices: forecast.csv
