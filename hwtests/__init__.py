"""What a lab runs on its own bench: `pytest hwtests --testbed FILE --arm`."""
