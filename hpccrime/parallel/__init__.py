"""Support for MPI: collective errors, distributed arrays, launching, SLURM and the watchdog."""
