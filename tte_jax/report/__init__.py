"""The HTML page. matplotlib loads only when one is written."""
