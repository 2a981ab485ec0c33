# @package _global_
# The cost figure: filters that run on their defaults.
hydra:
  sweeper:
    params:
      experiment: lorenz96_sakov
      filter: free,ekf,enkf,etkf,letkf,enoi,pef,pef_online,pef_riccati,pef_markov,pef_local,hybrid
      seed: range(500,505)
