"""Every private, experimental or version-bound use of JAX and XLA, behind plain names.

A new release of JAX should break nothing outside this folder, and ``make lint`` holds such uses here.
"""
