# @package _global_
# fig03: five Schur vectors.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef
      L: 5
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
