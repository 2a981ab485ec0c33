# @package _global_
# Results: PEF with the published gain.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef
      filter.structure.vertical: pef_2014
      seed: range(3)
