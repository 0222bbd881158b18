"""The symbolic form in which models state their fields and equations, and tools to analyse it."""
