# A private Ray over all nodes of the Slurm allocation.
kind: slurm
workers: null  # at most this many cores
address: null  # HOST:PORT, for cluster=existing
batch: null  # at most this many cells in one remote call
