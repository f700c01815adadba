"""What the families share. This file imports nothing, so a module that needs no JAX loads none."""
