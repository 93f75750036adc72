"""The mod files of the cell model, as package data. `neurons` compiles them on first use."""
