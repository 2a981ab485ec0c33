_target_: roaf.models.Linear
matrix: [[0.9, 0.3], [-0.3, 0.9]]
noise_cov: 0.1  # per step
