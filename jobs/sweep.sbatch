#!/bin/bash
# Run one member of a sweep in each task of a job array; `hpccrime sweep --count` counts them. Each
# member runs on as many ranks as the job has tasks.
#
#   sbatch --array=0-9 jobs/sweep.sbatch CASE DIR --vary seed=1..10 [--set KEY=VALUE ...]
#
#SBATCH --job-name=hpccrime-sweep --time=01:00:00 --requeue --open-mode=append

# SLURM runs a copy of this file, so ask squeue for the original's path, retrying if it is busy.
for pause in 1 2 5 10 30 60 120 0; do
  submitted=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o) && break
  sleep "$pause"
done
jobs=$(dirname "${submitted%%.sbatch*}")
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

case=${1:?Name a case and a directory.} directory=${2:?Name a directory.}
until_done "$directory" hpccrime sweep "$case" -o "$directory" -n "$task_count" -j 1 "${@:3}"
