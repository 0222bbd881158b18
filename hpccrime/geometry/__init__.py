"""Turn a city's GIS file into a clean outline, and an outline into a mesh or a lattice."""
