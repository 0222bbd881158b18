"""Steps a lattice of agents, or their mean, with kernels that are made from a model's rule."""
