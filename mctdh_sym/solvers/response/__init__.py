"""Linear response: the variational equations, linearised about a stationary state."""
