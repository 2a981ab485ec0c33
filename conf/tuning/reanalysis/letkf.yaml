L: 40
localisation: 2500.0  # km
