"""A job on a Dask cluster. To use your own, pass its scheduler's address for the Client."""

from distributed import Client, LocalCluster

import polarmed


def main() -> None:
    polarmed.simulate(100, runs=200).write_parquet("runs.parquet")
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        stored = polarmed.run_job(
            "runs.parquet", "y ~ m(m) + x", by="run", out="results", shards=8, scheduler=client
        )
    print(stored.statuses)


if __name__ == "__main__":  # worker processes import this file
    main()
