"""What the user states: integrals, domains, nested expectations and walks."""
