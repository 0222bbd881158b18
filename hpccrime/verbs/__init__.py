"""The commands as Python functions, such as `hpccrime.forecast`. The command line calls these too.

A verb takes its command's arguments, checks them, calls a workflow, writes the files that were
asked for, and returns what `--json` prints. It prints nothing.
"""
