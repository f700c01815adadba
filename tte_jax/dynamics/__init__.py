"""Lifetimes as a dynamic process (Appiah 2018): the hybrid recursions, LLGMM, their forecasts, and paths."""
