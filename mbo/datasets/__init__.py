"""What the stages are built from: how one is declared, laid out and costed, and how it reads another."""
