# A SLURM job per run, without a GPU.
defaults:
  - submitit_slurm
  - _self_
partition: null
cpus_per_task: 4
mem_gb: 16
timeout_min: 240
max_num_timeout: 10 # at the time limit a job is queued again, and goes on with its unfinished folds
