# @package _global_
# The cost figure: PEF-RIC at the cost of pef_local.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef_riccati
      L: 4
      filter.structure.length: 220
      seed: range(200,205)
