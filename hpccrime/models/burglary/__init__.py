"""The burglary model of Short et al. (Math. Models Methods Appl. Sci. 18, 2008)."""
