"""Pictures, the HTML page and exports, made from a run directory."""
