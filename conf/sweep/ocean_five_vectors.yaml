# @package _global_
# Five Schur vectors, for as many model runs as one vector gets.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef
      L: 5
      filter.iterations: 24
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
