# The adaptive prediction-error filter.
defaults: [pef, _self_]
_target_: roaf.estimator.filters.APEF
step: 0.05  # the first moves of each theta
form: covariance  # theta shapes the covariance; with `paper` it multiplies the gain
hold: null  # cycles that a trial lasts; null is 5 with a separable structure, and otherwise 1
