"""Each model, once: its fields, parameters, sources and fluxes. Begin with `burglary.py`."""
