# @package _global_
# APEF with damped steps, which also tunes the correlation length.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: apef
      filter.step: 0.01
      filter.structure.tune_length: true
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
