# @package _global_
# fig08: PEF-RIC.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef_riccati
      seed: range(3)
