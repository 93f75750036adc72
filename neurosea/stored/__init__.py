"""What a run leaves: its plain data, its folder and its files."""
