"""Two thousand subgroups in one call, of which a hundred have an effect: which ones?"""

import polars as pl

import polarmed

real = polarmed.simulate(200, a=0.4, b=0.4, outliers=0.02, runs=100, seed=1)
null = polarmed.simulate(200, a=0.4, b=0.0, runs=1900, seed=2).with_columns(pl.col("run") + 100)

result = pl.concat([real, null]).rename({"run": "segment"}).mediate("y ~ m(m) + x", by="segment")

found = result.adjust("bh").filter(pl.col("p_adjusted") <= 0.05)
print(f"{found.height} discoveries, of which {(found['segment'] < 100).sum()} are real")
print(result.heterogeneity().filter(effect="indirect").select("q_p_value", "i_squared"))
result.plot.forest().savefig("forest.png")
