"""One module for each kind of HTML page."""
