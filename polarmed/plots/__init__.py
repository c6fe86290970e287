"""Each plot as tidy data, then as a drawing. Internal; `polarmed.plot` exports them."""
