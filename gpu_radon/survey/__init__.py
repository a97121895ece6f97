"""Many gathers: workers, resuming and the QC report.

`api` turns a call into a task (`tasks`). `planning` settles what is to be done, `running` does it,
`resume` keeps its outputs and journal, and `qc` draws the finished run.
"""
