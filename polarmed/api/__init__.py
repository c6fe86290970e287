"""What users call: `mediate`, the Polars namespaces and the result. Internal paths."""
