"""Working together across MPI ranks: failing as one, sharing arrays, launching."""
