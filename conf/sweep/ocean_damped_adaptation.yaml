# @package _global_
# fig05 and fig06: APEF with damped steps, which also tunes the correlation length.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: apef
      filter.step: 0.01
      filter.structure.tune_length: true
      seed: range(3)
