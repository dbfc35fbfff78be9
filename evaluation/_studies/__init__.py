"""The paper's studies: simulation, sensitivity and spatial autocorrelation."""
