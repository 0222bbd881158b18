"""What a run leaves on disk: the run directory, fields, checkpoints and exports."""
