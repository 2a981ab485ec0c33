"""What a history of snapshots says about a field: its mean, its season and its covariance."""
