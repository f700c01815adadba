"""From cells to numbers, dates, labels and events."""
