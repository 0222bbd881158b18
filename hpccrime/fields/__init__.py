"""Values at the nodes: parameters, terms from data, noise and interventions."""
