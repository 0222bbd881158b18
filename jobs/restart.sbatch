#!/bin/bash
# Continue a run directory to its end, on any number of ranks.
#
#   sbatch --ntasks=128 jobs/restart.sbatch DIR [--set time.end=400]
#
#SBATCH --job-name=hpccrime --time=04:00:00 --requeue --open-mode=append

# SLURM runs a copy of this file, so ask squeue for the original's path, retrying if it is busy.
for pause in 1 2 5 10 30 60 120 0; do
  submitted=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o) && break
  sleep "$pause"
done
jobs=$(dirname "${submitted%%.sbatch*}")
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

until_done "${1:?Name a run directory.}" on_all_ranks resume "$@"
