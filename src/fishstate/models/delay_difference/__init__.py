"""The delay-difference model of Kimura, Balsiger and Ito (1996)."""
