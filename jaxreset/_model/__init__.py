"""Black-Scholes, the reward, the window and the closed forms. Symbols are in docs/glossary.md."""
