"""CasADi's lookup tables, as arithmetic on the entries of constant arrays."""
