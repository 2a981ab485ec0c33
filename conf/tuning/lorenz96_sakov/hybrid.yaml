inflation: 1.05
localisation: 6.0
weight: 0.1
