"""Internal. The paper's relaxation (50)–(60): settings, and a lower bound on the loss."""
