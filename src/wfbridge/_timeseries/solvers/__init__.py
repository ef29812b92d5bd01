"""Ways to a log likelihood and to the posterior frequencies. `likelihood.py` chooses among them."""
