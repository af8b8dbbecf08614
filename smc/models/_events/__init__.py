"""Questions about the events of a chain from rules, whose generator is Q = Σ_e Q_e."""
