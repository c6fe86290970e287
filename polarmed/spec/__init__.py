"""A call, checked and turned into a list of equations and effects. Internal."""
