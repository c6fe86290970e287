"""Screen 300 candidate mediators one at a time: unpivot them, and make each a group."""

import polars as pl
import polars.selectors as cs

import polarmed

# Only the first three candidates carry an effect.
wide = polarmed.simulate(400, a=[0.5] * 3 + [0.0] * 297, b=[0.5] * 3 + [0.0] * 297)

hits = (
    wide.unpivot(cs.starts_with("m"), index=["x", "y"], variable_name="candidate", value_name="m")
    .mediate("y ~ m(m) + x", by="candidate")
    .adjust("hdmt")  # most candidates have neither step, which this method makes use of
    .filter(pl.col("p_adjusted") <= 0.05)
)
print("Mediators:", ", ".join(hits["candidate"]))
