# `mbo run study.yaml --profile slurm`. Rules declare their own threads, memory and run time.
# docs/cluster.md says what a site must add, such as the partition and the account.
executor: slurm
jobs: 100
latency-wait: 60
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 2
seconds-between-status-checks: 2
