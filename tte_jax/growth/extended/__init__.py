"""The Crow Extended model: the MTBF to expect once the fixes that were put off are made."""
