"""The language in which models are written: balances, fields, and what is derived from them."""
