"""Readers that turn users' tables, incident files and GIS files into arrays and shapes."""
