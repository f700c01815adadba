"""Speed, memory and accuracy. docs/performance.md has the commands and the results."""
