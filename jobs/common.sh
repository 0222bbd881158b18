# shellcheck shell=bash
# Functions and variables that all job scripts use. Your cluster's settings belong in site.sh.
set -u
# shellcheck source=jobs/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
HPCCRIME_LAUNCHER=${HPCCRIME_LAUNCHER:-$(hpccrime doctor --launcher)} || exit 2
read -ra launcher <<<"$HPCCRIME_LAUNCHER"
# shellcheck disable=SC2034
preferred_preconditioner=${HPCCRIME_PRECONDITIONER:-hypre}
: "${HPCCRIME_PRECONDITIONER:=auto}" # Users' own copies of city.sbatch may pass this to --set.
# The scripts set no #SBATCH --ntasks, which would win over a user's --nodes and --ntasks-per-node.
# shellcheck disable=SC2034
task_count=${SLURM_NTASKS:-$((${SLURM_JOB_NUM_NODES:-1} * ${SLURM_NTASKS_PER_NODE:-1}))}

on_all_ranks() { "${launcher[@]}" hpccrime "$@"; }

# until_done DIR COMMAND...: run the command, and queue this job again if it stopped early, hung
# or was killed. The chain ends on the run's own error, a STOP file in DIR, scancel, or after
# HPCCRIME_TRIES starts in a row without a new checkpoint.
until_done() {
  local directory=$1 most=${HPCCRIME_TRIES:-3} cancelled=0 code tries=0
  local record=${SLURM_SUBMIT_DIR:-$PWD}/slurm-$SLURM_JOB_ID.tries
  shift
  if ! [[ $most =~ ^[1-9][0-9]*$ ]]; then
    echo "HPCCRIME_TRIES is not a whole number above 0. Set it like HPCCRIME_TRIES=3." >&2
    exit 2
  fi
  if ((${SLURM_RESTART_COUNT:-0} > 0)); then
    [ ! -e "$directory/STOP" ] || leave 75
    [ ! -e "$record" ] || read -r tries <"$record"
  fi
  [[ $tries =~ ^[0-9]+$ ]] || tries=0
  ((tries < most)) || give_up "lost its host"
  # Count this start now, since a host that dies takes this shell with it. The run deletes the
  # count's file whenever it writes a checkpoint.
  if ! echo "$((++tries))" >"$record"; then
    record=$(mktemp --suffix=.tries) tries=$((${SLURM_RESTART_COUNT:-0} + 1))
  fi

  # A kill while MPICH starts leaves shared memory that is named after the job step. So on a retry,
  # run empty steps first, to give the real step a new number.
  for _ in $(seq 2 "$((tries < most ? tries : most))"); do srun --nodes=1 --ntasks=1 true; done

  HPCCRIME_TRIES_RECORD=$record outcome "$@"
  if [[ $code =~ ^(0|1|2|126|127)$ || -e $directory/STOP ]]; then
    leave "${code#lost-}"
  elif ((cancelled)); then
    # Keep the count of starts, because SLURM itself requeues a job whose host failed.
    [ "$code" = 75 ] || echo "The job was ended before it could save (code ${code#lost-})." >&2
    [ "$code" != 75 ] || rm -f "$record"
    echo "Unless SLURM requeues it, submit it again: it goes on from its last checkpoint." >&2
  elif ((tries >= most)) && [ -e "$record" ]; then
    [ "$code" != 75 ] || give_up "was stopped before it could take a step. Raise --wall-time or --time"
    give_up "ended with code ${code#lost-}. The lines above say where the ranks stood"
  else
    [ "$code" = 75 ] || echo "The ranks were lost (code ${code#lost-}). Requeueing the job." >&2
    requeue
  fi
  exit "${code#lost-}"
}

# Run a command, and set `code` to the ranks' exit code, or to lost-N if they reported none. Set
# `cancelled` if SIGTERM came. With proctrack/cgroup, SIGTERM reaches only this shell, so it is
# forwarded. The command runs in the background, since bash delays traps during a foreground one.
outcome() {
  local folder verdict child requests interrupted=1
  folder=$(mktemp -d)
  # On SIGTERM, srun and Open MPI's mpiexec kill their ranks. So send the request to stop on
  # standard input instead, which a launcher passes on to rank 0.
  mkfifo "$folder/requests" && exec {requests}<>"$folder/requests" || exit 2
  trap 'cancelled=1 interrupted=1; echo SIGTERM >&"$requests"' TERM
  (
    trap : TERM # Other proctrack plugins signal every process; this shell must outlast the ranks.
    HPCCRIME_VERDICT=$folder HPCCRIME_STOP_ON_STDIN=1 "$@"
  ) <&"$requests" &
  child=$!
  while ((interrupted)); do
    interrupted=0
    wait "$child"
    code=$?
  done
  [[ $code =~ ^(0|2|75|126|127)$ ]] || code=lost-$code
  for verdict in 2 1 75; do
    [ ! -e "$folder/$verdict" ] || code=$verdict
  done
  trap 'cancelled=1' TERM
  rm -rf "$folder"
}

leave() {
  rm -f "$record"
  exit "$1"
}

give_up() {
  echo "Giving up: $tries starts in a row wrote no new checkpoint in $directory, and the last $1." \
    "Mend the cause and submit again: nothing saved is lost." >&2
  leave 1
}

requeue() {
  local pause state restarts
  for pause in 1 2 5 10 30 60 120 0; do
    if read -r state restarts < <(squeue --noheader --jobs "$SLURM_JOB_ID" --states all \
      --Format JobID:30,State:30,RestartCnt | sed -n "s/^$SLURM_JOB_ID  *//p"); then
      # Do nothing if the job was cancelled, or if SLURM has requeued it already.
      [[ $state = RUNNING && $restarts = "${SLURM_RESTART_COUNT:-0}" ]] || return
      # Name an array task as JOB_TASK: the last task's plain id would mean the whole array.
      scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}" && return
    fi
    sleep "$pause"
  done
  echo "SLURM did not requeue this job. Submit it again: it goes on from its last checkpoint." >&2
}
