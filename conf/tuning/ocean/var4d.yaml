m: 10
steps: 1  # each costs 1 + m runs of the ocean
iterations: ${size.cycles}
