# PEF that also samples along its own analyses.
defaults: [pef, _self_]
_target_: roaf.estimator.filters.OnlinePEF
alpha: 0.3  # the weight of those samples
offline_L: null  # L for the offline samples, if different
