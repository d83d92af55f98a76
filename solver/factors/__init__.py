"""The factors as they are kept, and the substitution with them."""
