"""The target for GPUs: Triton source for a step's time loop and its reverse, and the operator that launches it."""
