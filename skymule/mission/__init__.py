"""From a site to a validated plan: matchings, routes, energy, schedule and mission files.
Everything but the files is pure: values and a seed in, a plan out."""
