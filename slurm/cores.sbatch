#!/bin/bash
# One run on cores wherever they are free:
#   sbatch --ntasks=48 --mem-per-cpu=1G slurm/cores.sbatch +experiment=fig6 output=runs/fig6
#
# Your site's account and partition (remove one #):
##SBATCH --account=my-account
##SBATCH --partition=my-partition
#
#SBATCH --job-name=hpcevo
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append

# Your site's modules, unless the shell that runs sbatch already has the right python:
# module load python
# source ~/hpcevo-env/bin/activate

# With exec, the warning signal reaches hpcevo, which saves and requeues itself.
exec python -m hpcevo "$@"
