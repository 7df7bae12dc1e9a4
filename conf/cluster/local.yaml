# A private Ray on this machine.
kind: local
workers: null  # at most this many cores
address: null  # HOST:PORT, for cluster=existing
batch: null  # at most this many cells in one remote call
