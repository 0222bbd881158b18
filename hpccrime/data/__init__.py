"""People's files as arrays and shapes: tables, dates, incidents and GIS layers."""
