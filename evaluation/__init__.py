"""Rolling-origin comparison, studies and benchmarks."""
