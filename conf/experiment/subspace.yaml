# @package _global_
# The 3 x 3 example of Hoang and Baraille (2014), section 4.
defaults:
  - override /filter: null

experiment:
  _target_: roaf.experiments.studies.subspace.Subspace
  m: 3
  identity_prior: false  # M = I in place of the true covariance
  samples: 100
