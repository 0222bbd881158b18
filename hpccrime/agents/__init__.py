"""The agent model of Short et al. and its deterministic mean, on a lattice of houses."""
