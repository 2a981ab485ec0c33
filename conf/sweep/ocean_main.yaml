# @package _global_
# The filters of the two main claims.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: chf,pef,apef
      seed: range(300,308)
