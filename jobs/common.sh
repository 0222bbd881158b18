# shellcheck shell=bash
# What the job scripts share. Settings belong in site.sh.
set -u
# shellcheck source=jobs/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
read -ra launcher <<<"$HPCCRIME_LAUNCHER"

# until_done DIR COMMAND...: run the command, and queue this job again if it stopped early.
# A STOP file in DIR, or scancel, ends the chain.
until_done() {
  local directory=$1 cancelled=0 code
  shift
  if ((${SLURM_RESTART_COUNT:-0} > 0)) && [ -e "$directory/STOP" ]; then
    exit 75
  fi
  # With a trap, this shell waits while the ranks save.
  trap 'cancelled=1' TERM
  "$@"
  code=$?
  if ((code == 75 && !cancelled)) && [ ! -e "$directory/STOP" ]; then
    # The bare id of an array's last task would mean the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
  fi
  exit "$code"
}

on_all_ranks() { "${launcher[@]}" hpccrime "$@"; }
