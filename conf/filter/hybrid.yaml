# LETKF, blended with the covariance of offline samples.
defaults: [letkf, _self_]
_target_: roaf.estimator.filters.Hybrid
L: 5
weight: 0.3  # of the static covariance
iterations: 72  # of the offline sampling procedure
amplitude: null  # of its perturbations; null takes the initial standard deviation
