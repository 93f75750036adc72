"""Speed, memory and accuracy, measured side by side on one machine: `python -m benchmarks`."""
