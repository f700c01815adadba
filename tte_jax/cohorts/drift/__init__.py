"""A share that changes from cohort to cohort, estimated together with the delay."""
