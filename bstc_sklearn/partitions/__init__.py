"""Point estimates and summaries of a sample of partitions."""
