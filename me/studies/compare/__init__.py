"""`me compare`: the verdicts and figures of two runs or two suites, side by side."""
