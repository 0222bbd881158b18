#!/bin/bash
# One member of a sweep for each task of an array. `hpccrime sweep --count` gives their number.
# Each member gets the job's tasks as ranks.
#
#   sbatch --array=0-9 jobs/sweep.sbatch CASE DIR --vary seed=1..10 [--set KEY=VALUE ...]
#
#SBATCH --job-name=hpccrime-sweep --time=01:00:00 --requeue --open-mode=append

# SLURM runs a copy of this file, so ask it where the original is, until it answers.
for pause in 1 2 5 10 30 60 120 0; do
  submitted=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o) && break
  sleep "$pause"
done
jobs=$(dirname "${submitted%%.sbatch*}")
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

case=${1:?Name a case and a directory.} directory=${2:?Name a directory.}
until_done "$directory" hpccrime sweep "$case" -o "$directory" -n "$task_count" -j 1 "${@:3}"
