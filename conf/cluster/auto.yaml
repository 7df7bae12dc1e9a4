# Slurm inside an allocation, else local.
kind: auto
workers: null  # at most this many cores
address: null  # HOST:PORT, for cluster=existing
batch: null  # at most this many cells in one remote call
