# @package _global_
# A filter on real observations, with a model that is learned from a history.
defaults:
  - override /filter: kf

experiment:
  _target_: roaf.experiments.studies.reanalysis.WithheldReanalysis
  data: null  # the history: a NetCDF file or a glob
  obs: null  # the observations; null takes the history's own values
  m: null  # modes of the model; null takes 30, or fewer for a short history
  every: month
  withhold: 0.33  # a share of the stations, or a list of their names
  smooth: 0  # later windows that also correct an analysis
  var: null
  select: null
  obs_var: null
  noise_std: null  # null fits it
  outlier: null  # null is 5 standard deviations
  samples_end: null  # the last date of the history to learn from
  start: null
  end: null
  date_order: null
