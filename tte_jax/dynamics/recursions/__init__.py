"""The hybrid recursion and LLGMM, with their forecasts."""
