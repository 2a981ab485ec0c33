# One SLURM job per run. Add hydra.launcher.partition=NAME, and set MLFLOW_TRACKING_URI to a server:
# SQLite is not safe on a network file system.
defaults: [submitit_slurm]

timeout_min: 720
max_num_timeout: 5  # how often a run that is out of time is requeued, to go on from its checkpoint
cpus_per_task: 2
mem_gb: 4
array_parallelism: 64
setup:  # submitit caps no threads
  - export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
  - export NUMBA_NUM_THREADS=$SLURM_CPUS_PER_TASK
