inflation: 0.02
iterations: 5000  # a cycle is short, and 36 variables need a long record
