# The adaptive prediction-error filter.
defaults: [pef, _self_]
_target_: roaf.estimator.filters.APEF
step: 0.05  # the first moves of each theta
