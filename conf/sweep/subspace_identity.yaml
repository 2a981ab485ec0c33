# @package _global_
# The identity as the prior.
hydra:
  sweeper:
    params:
      experiment: subspace
      experiment.identity_prior: true
      seed: range(10)
