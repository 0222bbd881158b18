#!/bin/bash
# A scaling study on 1, 2, 4, ... ranks, up to all of this job's. Ask for whole nodes.
#
#   sbatch --nodes=4 --ntasks=256 --exclusive jobs/scaling.sbatch strong pde -o DIR --nodes 5e6
#
#SBATCH --job-name=hpccrime-scaling --time=02:00:00

# SLURM runs a copy of this file, so ask squeue for the original's path, retrying if it is busy.
for pause in 1 2 5 10 30 60 120 0; do
  submitted=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o) && break
  sleep "$pause"
done
jobs=$(dirname "${submitted%%.sbatch*}")
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

PYTHONPATH=$jobs/..${PYTHONPATH:+:$PYTHONPATH} python -m scaling.study \
  --launcher "$HPCCRIME_LAUNCHER" --cores "$task_count" "$@"
