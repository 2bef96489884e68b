"""The fused back end for the CPU, compiled by Numba."""
