"""Analysis of saved results. It reads a run directory, and needs neither MPI nor FEniCSx."""
