# `settings` holds every key with its default (the classes in npa/config).
defaults:
  - settings
  - _self_
  - data: simulated
  - preprocess: npa
  - trainer: default
  - model: lstm
  - folds: loso
  - logger: csv
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

output_dir: null # by default runs/<data>-<preprocess>-<model>-seed<n>-<hash of the settings>
report: true # a single run writes report.html; for a sweep, `npa compare` does
data_dir: null # a folder with a subfolder per data set, for sweeps over several

# A run names and guards its own folder, so Hydra writes nothing into it.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: runs/sweep
    subdir: .
  job:
    name: npa
    chdir: false
  help:
    header: "Cross-validate a pipeline across subjects: npa train [-m] [group=choice ...] [key=value ...]"
    footer: "-m sweeps over comma-separated values. docs/reference/config.md explains every key."
