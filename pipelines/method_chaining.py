"""From a Parquet file to the indirect effect at each site, in one lazy query."""

import polars as pl

import polarmed

polarmed.datasets.sleep_study().write_parquet("study.parquet")

(
    pl.scan_parquet("study.parquet")
    .filter(pl.col("age") < 65)
    .mediate.effects(x=pl.col("dose").log1p(), m="sleep", y="mood", covariates="sex", by="site")
    .filter(effect="indirect")
    .select("site", "estimate", "conf_low", "conf_high", "p_value")
    .sink_parquet("indirect.parquet")
)
print(pl.read_parquet("indirect.parquet"))
