"""The parts of explicit time steps: rates of change without a matrix, and passes over nodes."""
