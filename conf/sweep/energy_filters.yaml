# @package _global_
# The energy figure: CHF and PEF under other winds.
hydra:
  sweeper:
    params:
      experiment: ocean
      model.wind_stress: 0.045,0.09,0.135,0.18
      filter: chf,pef
      seed: range(300,305)
