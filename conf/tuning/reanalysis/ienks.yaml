L: 100  # a learned model costs almost nothing to run
