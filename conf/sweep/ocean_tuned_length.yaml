# @package _global_
# fig05 and fig06: APEF that also tunes the correlation length.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: apef
      filter.structure.tune_length: true
      seed: range(3)
