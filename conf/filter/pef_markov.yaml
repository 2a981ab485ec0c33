# PEF with innovation whitening.
defaults: [pef, _self_]
_target_: roaf.estimator.filters.MarkovPEF
forgetting: 0.99
