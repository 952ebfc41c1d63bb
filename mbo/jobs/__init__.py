"""What the Snakefile and its rules call.

Before a run, planning.py turns the studies into a `Plan` of tasks and writes a request for each, and rules.py
presents that plan to Snakemake. Every job then runs the script job.py on its request. The words for a run's
files are explained in locations.py.
"""
