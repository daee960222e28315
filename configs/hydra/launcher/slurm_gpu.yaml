# A SLURM job per run, with one GPU. Some clusters want gres: gpu:1 instead of gpus_per_node.
defaults:
  - slurm
  - _self_
partition: gpu
gpus_per_node: 1
mem_gb: 32
