# pef_online, with perturbations shaped by the analysis covariance.
defaults: [pef, _self_]
_target_: roaf.estimator.filters.RiccatiPEF
alpha: 0.3
offline_L: null  # L for the offline samples, if different
