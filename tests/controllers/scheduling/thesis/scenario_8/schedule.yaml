# Chandler (2015), scenario 8: a short and a long event, and too little load for the battery to be needed.
# The thesis has only a picture, so the figures are ours.
resources: resources.csv
prices: forecast.csv
