"""The ways to factor a front, one in each file. `numeric.record` says what each takes and gives."""
