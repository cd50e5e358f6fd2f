"""The linear programs of Susitaival and Aalto. They need the true demands, so no strategy may use them."""
