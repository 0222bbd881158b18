# shellcheck shell=bash
# All that depends on your cluster. Edit it once, and `source jobs/site.sh` before `sbatch`.
# The job scripts read it too.

# The account and the partition that jobs are submitted to.
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# How to activate the installation. By default: the hpccrime on PATH, else the checkout's .venv.
# module load openmpi && source "$HOME/hpccrime-env/bin/activate"
command -v hpccrime >/dev/null || PATH=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv/bin:$PATH

# The command that starts the ranks. By default: what `hpccrime doctor --launcher` prints.
# export HPCCRIME_LAUNCHER="srun --mpi=pmix --wait=120"

# The preconditioner for a case that names none. By default: hypre, where PETSc has it.
# export HPCCRIME_PRECONDITIONER=auto

# How long a step may hang, and how many starts in a row may end without a new checkpoint.
# export HPCCRIME_PATIENCE=3min HPCCRIME_TRIES=3
