"""What saved results say: NumPy on a run directory, with neither MPI nor FEniCSx."""
