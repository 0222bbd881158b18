"""Benchmarks and long studies. Run each from the checkout, as `python -m scaling.NAME`."""

from hpccrime import stack

stack.limit_threads()
