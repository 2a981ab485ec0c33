L: 30  # but no more than the model has modes
