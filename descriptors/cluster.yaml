# For --cluster: how many batch jobs to submit, and dask-jobqueue's settings for each.
jobs: 4
jobqueue:
  slurm:
    cores: 4
    processes: 4
    memory: 16GB
    walltime: "01:00:00"
    # queue: short
    # account: my-lab
