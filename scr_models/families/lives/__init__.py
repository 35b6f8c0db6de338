"""Life histories without locations: ages, states, temporary emigration and dead recoveries."""
