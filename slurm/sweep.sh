#!/bin/bash
# A sweep as a Slurm job array. Run it on the login node, where it waits and then compares the jobs:
#   bash slurm/sweep.sh +experiment=fig6 seed=1,2,3,4 output=runs/seeds
# Arguments win over the lines below, as in hydra.launcher.cpus_per_task=32.

# Your site's modules, unless this shell already has the right python:
# module load python
# source ~/hpcevo-env/bin/activate

launcher=(
    hydra/launcher=submitit_slurm
    # Your site's account and partition (remove the #):
    # hydra.launcher.account=my-account
    # hydra.launcher.partition=my-partition
    hydra.launcher.cpus_per_task=8
    hydra.launcher.timeout_min=240
)

exec python -m hpcevo --multirun "${launcher[@]}" "$@"
