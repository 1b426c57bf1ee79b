"""Statistical catch at age with random recruitment (Maunder and Deriso 2003)."""
