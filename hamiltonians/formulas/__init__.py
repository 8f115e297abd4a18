"""The formula language: text, expression trees, and their separation into products."""
