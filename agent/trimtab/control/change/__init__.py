"""Whether a change of cost may be made, and its states from the claim to the rollback."""
