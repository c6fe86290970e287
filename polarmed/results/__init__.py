"""What a finished analysis offers: tables, summaries and comparisons. Internal."""
