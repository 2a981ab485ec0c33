#!/bin/sh
# The tuning behind docs/cost.md. The winners stand in experiments/figures/cost_runs.py.
# On one model, every filter here gets the same number of candidates and the same tuning seeds.
# The scoring seeds are those of `roaf reproduce --cost`, which then finds these runs in the store.
set -e

# The layered ocean: two candidates on one seed.
roaf tune experiment=ocean filter=pef,enoi,apef --over filter.structure.length=220,280 \
  --tuning-seeds 0 --scoring-seeds 'range(1100,1104)' --out figures/ocean/pef

# Lorenz-96: four candidates on two seeds.
roaf tune experiment=lorenz96_sakov filter=letkf L=5 --over inflation=1.05,1.07 \
  filter.localisation=4,5.5 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1116)' --out figures/lorenz96_sakov/letkf_5
roaf tune experiment=lorenz96_sakov filter=letkf L=10 --over inflation=1.02,1.03 \
  filter.localisation=8,11 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/letkf_10
roaf tune experiment=lorenz96_sakov filter=etkf --over inflation=1.013,1.018,1.025,1.035 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/etkf
roaf tune experiment=lorenz96_sakov filter=enkf --over inflation=1.04,1.05,1.06,1.08 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/enkf
roaf tune experiment=lorenz96_sakov filter=ekf --over inflation=1.04,1.06,1.09,1.122 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/ekf
roaf tune experiment=lorenz96_sakov filter=enoi --over inflation=0.012,0.016,0.02,0.026 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/enoi
roaf tune experiment=lorenz96_sakov filter=pef,apef,pef_markov --over inflation=0.5,0.7,1,1.4 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/pef
roaf tune experiment=lorenz96_sakov filter=pef_local --over filter.localisation=4.5,6,8,10 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1116)' --out figures/lorenz96_sakov/pef_local
roaf tune experiment=lorenz96_sakov filter=hybrid --over inflation=1.03,1.05 \
  filter.localisation=6,8 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1116)' --out figures/lorenz96_sakov/hybrid
roaf tune experiment=lorenz96_sakov filter=pef_homogeneous --over inflation=adaptive,0.7,1,1.4 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/pef_homogeneous
roaf tune experiment=lorenz96_sakov filter=var4d filter.derivative=adjoint filter.lag=4 --over \
  inflation=0.01,0.02,0.05,0.12 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/var4d
roaf tune experiment=lorenz96_sakov filter=ienks filter.lag=4 filter.rotate=true --over \
  inflation=adaptive,1.01,1.02,1.03 \
  --tuning-seeds 0,1 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_sakov/ienks

# Two-scale Lorenz-96: six candidates on one seed.
roaf tune experiment=lorenz96_two_scale filter=letkf L=5,20 --over inflation=1.15,1.25,1.4 \
  filter.localisation=2,4 \
  --tuning-seeds 0 --scoring-seeds 'range(1100,1108)' --out figures/lorenz96_two_scale/letkf_5_20
roaf tune experiment=lorenz96_two_scale filter=hybrid --over inflation=1.05,1.15,1.3 \
  filter.localisation=2,4 \
  --tuning-seeds 0 --scoring-seeds 'range(1100,1108)' --out figures/lorenz96_two_scale/hybrid
roaf tune experiment=lorenz96_two_scale filter=pef_local --over \
  filter.localisation=1.5,2,3,4,6,8 \
  --tuning-seeds 0 --scoring-seeds 'range(1100,1108)' --out figures/lorenz96_two_scale/pef_local
roaf tune experiment=lorenz96_two_scale filter=pef,apef,pef_markov,pef_homogeneous \
  filter.iterations=1000 filter.amplitude=3 --over inflation=0.7,1,1.5,2,3,4 \
  --tuning-seeds 0 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_two_scale/pef
roaf tune experiment=lorenz96_two_scale filter=enoi filter.iterations=5000 --over \
  inflation=0.015,0.02,0.03,0.04,0.06,0.08 \
  --tuning-seeds 0 --scoring-seeds 'range(1100,1104)' --out figures/lorenz96_two_scale/enoi
