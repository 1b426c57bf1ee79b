"""One parameter as a random effect across stocks, as Maunder and Deriso (2003) propose."""
