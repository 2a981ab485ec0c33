lag: 4
inflation: 0.02
iterations: 5000  # a cycle is short, and 40 variables need a long record
