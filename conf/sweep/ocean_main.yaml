# @package _global_
# fig03 to fig06, fig10 and the maps: the filters of the two main claims.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: chf,pef,apef
      seed: range(300,308)
