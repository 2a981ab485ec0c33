# No assimilation.
_target_: roaf.estimator.filters.Free
