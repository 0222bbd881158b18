# shellcheck shell=bash
# All that depends on your cluster. Edit it once, and `source jobs/site.sh` before `sbatch`.
# The job scripts read it too.

# Where jobs go.
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# How to get the installation. As it stands: the one that is active, else the checkout's .venv.
# module load openmpi && source "$HOME/hpccrime-env/bin/activate"
command -v hpccrime >/dev/null || PATH=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv/bin:$PATH

# How ranks are started (`srun --mpi=list` shows the choices), and the preconditioner.
# With --wait, the death of one rank does not leave the others waiting until the time limit.
if python -c 'from hpccrime import stack; raise SystemExit(stack.uses_wheels())'; then
  export HPCCRIME_LAUNCHER=${HPCCRIME_LAUNCHER:-srun --mpi=pmix --wait=120}
  export HPCCRIME_PRECONDITIONER=${HPCCRIME_PRECONDITIONER:-hypre}
else # The wheels bring MPICH, and have no hypre.
  export HPCCRIME_LAUNCHER=${HPCCRIME_LAUNCHER:-srun --mpi=pmi2 --wait=120}
  export HPCCRIME_PRECONDITIONER=${HPCCRIME_PRECONDITIONER:-auto}
fi
