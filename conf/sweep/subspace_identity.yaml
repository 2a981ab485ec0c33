# @package _global_
# fig09: the identity as the prior.
hydra:
  sweeper:
    params:
      experiment: subspace
      experiment.identity_prior: true
      seed: range(10)
