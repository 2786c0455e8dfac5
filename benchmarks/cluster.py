"""A local Dask cluster that listens on loopback only."""


def loopback_cluster(workers):
    from dask.distributed import LocalCluster

    # By default the dashboard binds every interface, and processes=False probes an outside address.
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        processes=True,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
