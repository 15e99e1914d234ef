"""Events in, events out: a generator's atoms are flown through the stack, and get their products."""
