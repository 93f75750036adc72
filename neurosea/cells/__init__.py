"""Who fires in a head: cells, samples of the cortex, and the fair comparison."""
