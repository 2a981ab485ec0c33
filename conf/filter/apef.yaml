# The adaptive prediction-error filter.
defaults: [pef, _self_]
_target_: roaf.estimator.filters.APEF
step: 0.05  # the first moves of each theta
form: covariance  # theta shapes the covariance; with `paper` it multiplies the gain
hold: null  # cycles that a trial lasts; null is 1 for `paper`, 5 if separable, and otherwise no limit
