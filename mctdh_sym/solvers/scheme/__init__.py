"""The scheme of Ceruti and Lubich, with a fixed step."""
