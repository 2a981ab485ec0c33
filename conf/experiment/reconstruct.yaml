# @package _global_
# Learn a prior from a file's early snapshots, and rebuild the later ones from a few cells.
defaults:
  - override /filter: null

experiment:
  _target_: roaf.experiments.studies.reconstruct.Reconstruct
  data: null  # a NetCDF file or a glob
  var: null  # needed only if several variables fit
  m: 20
  sensors: 30
  noise_std: 0.0  # in the variable's units
  train_share: 0.75
