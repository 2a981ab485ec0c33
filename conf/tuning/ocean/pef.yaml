iterations: ${size.cycles}
amplitude: 0.08  # m of RMS SSH, about the size of the filters' error
structure:
  _target_: roaf.estimator.filters.Separable
  length: 280.0  # km; null fits it to the samples
  vertical: null  # or a list, or pef_2013, pef_2014, enoi_2014, chf_2014
  start: null  # the gain to start from, given like vertical; a filter may then change it
  tune_length: false  # for apef
