"""All that a referee must trust: reading a certificate, the rules, and the claim in words."""
