"""Parquet to Parquet from a job file, with a Hive-partitioned folder as the input."""

import shutil
from pathlib import Path

import polarmed

polarmed.datasets.sleep_study().write_parquet("trials", partition_by="site")
job = shutil.copyfile(Path(__file__).with_suffix(".toml"), "job.toml")

stored = polarmed.run_job(job=job)  # or, in a shell: polarmed run --job job.toml
print(stored.statuses)
print(stored.tables["adjusted"].select("site", "mediator", "estimate", "p_adjusted").collect())
