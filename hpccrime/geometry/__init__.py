"""From a GIS file to a clean outline, and on to a mesh or a lattice."""
