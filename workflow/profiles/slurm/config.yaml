# `mbo run study.yaml --profile slurm`. Rules declare their own threads, memory and run time.
# docs/cluster.md says what a site must add, such as the partition and the account.
executor: slurm
jobs: 100
latency-wait: 60
slurm-status-command: squeue
# The shortest time between two calls of squeue. The plugin returns to it whenever a job ends.
slurm-init-seconds-before-status-checks: 30
# One chunk that fails does not stop the others, and its log, which names its points, is shown.
keep-going: true
show-failed-logs: true
