"""Rates that change in time: Q(t) = Σ_e g_e(t) Q_e, with a factor for each event e."""
