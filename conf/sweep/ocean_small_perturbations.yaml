# @package _global_
# PEF and APEF from the poorer gain that 3 cm perturbations give.
hydra:
  sweeper:
    params:
      experiment: ocean
      filter: pef,apef
      filter.amplitude: 0.03
      seed: ${oc.select:size.few_seeds,'range(300,303)'}
