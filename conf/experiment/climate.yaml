# @package _global_
# The ocean's speeds and eddies, to compare with altimetry.
defaults:
  - override /model: ocean
  - override /filter: null

experiment:
  _target_: roaf.experiments.studies.climate.Climate
  spin_up_years: ${size.spin_up_years}
  data: null  # a NetCDF map of adt, ugos and vgos
