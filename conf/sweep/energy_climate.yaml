# @package _global_
# The energy figure: the speeds that those winds drive.
hydra:
  sweeper:
    params:
      experiment: climate
      model.wind_stress: 0.045,0.09,0.135,0.18
