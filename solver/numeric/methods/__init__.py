"""The ways to factor a front, one in each file. `interface` says what each takes and gives."""
