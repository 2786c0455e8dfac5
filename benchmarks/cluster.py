"""A local Dask cluster that listens on loopback only."""


def loopback_cluster(workers, *, threads=1, memory_limit="auto"):
    from dask.distributed import LocalCluster

    # By default the dashboard binds every interface, and processes=False probes an outside address.
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        memory_limit=memory_limit,
        host="127.0.0.1",
        processes=True,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
