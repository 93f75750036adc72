"""Run a study on Dask workers: under SLURM with `python cluster.py QUEUE`, and on this machine without a queue."""

import sys

from dask_jobqueue import SLURMCluster
from distributed import LocalCluster

from experiments import ring, run_study

if __name__ == "__main__":
    if len(sys.argv) > 1:
        cluster = SLURMCluster(queue=sys.argv[1], cores=16, processes=16, memory="16GB", walltime="01:00:00")
        cluster.scale(jobs=4)
        study = ring.describe()
    else:
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        study = ring.describe().quick()
    with cluster:
        run_study(study, "results/cluster", scheduler=cluster.scheduler_address)
