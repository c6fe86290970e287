"""The `polarmed` command. Internal."""
