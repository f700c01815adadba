"""The transient chain whose state is a unit's age, with its epidemics, forecasts and spares."""
