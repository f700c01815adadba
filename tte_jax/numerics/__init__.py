"""Plain functions of arrays: solvers, implicit derivatives, intervals, random draws and safe arithmetic."""
