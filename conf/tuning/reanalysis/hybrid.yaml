localisation: 2500.0  # km
