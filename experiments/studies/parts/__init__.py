"""What every twin experiment is made of: its truth, sensors, scores and kept states."""
