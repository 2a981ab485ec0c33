# @package _global_
# fig01 and fig02: PEF.
hydra:
  sweeper:
    params:
      experiment: lorenz
      filter: pef
      L: 1,2,3
      seed: range(20)
