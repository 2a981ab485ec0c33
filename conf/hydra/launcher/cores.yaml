# One run per core of this machine. joblib caps each worker's BLAS and Numba threads.
defaults: [joblib]

n_jobs: -1
batch_size: "1"
