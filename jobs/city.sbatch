#!/bin/bash
# Run a case to its end, however many jobs that takes: each saves before its time limit, and
# queues itself again.
#
#   sbatch --ntasks=64 jobs/city.sbatch CASE DIR [--set KEY=VALUE ...]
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

case=${1:?Name a case and a run directory.} directory=${2:?Name a run directory.}
until_done "$directory" on_all_ranks run "$case" -o "$directory" --resume \
  --prefer-preconditioner "$preferred_preconditioner" "${@:3}"
