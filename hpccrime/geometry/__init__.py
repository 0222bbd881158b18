"""From a GIS file to a clean outline, and on to a mesh and the values on its nodes."""
