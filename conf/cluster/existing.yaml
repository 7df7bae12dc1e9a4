# A Ray cluster that is already up.
kind: existing
workers: null  # at most this many cores
address: null  # HOST:PORT, for cluster=existing
batch: null  # at most this many cells in one remote call
