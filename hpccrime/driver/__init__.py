"""The time loop for all models: it steps, retries, writes output and checkpoints, and stops."""
