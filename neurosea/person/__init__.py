"""The steps of `neurosea head`, as tasks, and the checks of what they find."""
