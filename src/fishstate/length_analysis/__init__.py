"""What the lengths in the catch say of a stock: ICES' indicators, and spawning potential."""
