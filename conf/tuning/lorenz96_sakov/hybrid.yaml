inflation: 1.04
localisation: 5.0
weight: 0.1
