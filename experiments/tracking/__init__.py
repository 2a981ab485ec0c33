"""From results to MLflow, and back."""
