"""The evidence on export, import and flow limits.

Every customer at every step would be too much to log. So the limits are followed while the run goes, and the run folder
gets a row for each service at each step, and one for each of its customers at its end.
"""
