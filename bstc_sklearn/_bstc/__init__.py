"""The paper's model: its estimators, their inputs and results, and the sampler in `core`."""
