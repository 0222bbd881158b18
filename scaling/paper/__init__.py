"""The studies that reproduce the paper: python -m scaling.paper"""
