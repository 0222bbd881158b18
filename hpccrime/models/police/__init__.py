"""Burglary with police, after Hao, Mily, Quaini and Zhong (arXiv 2605.17709)."""
