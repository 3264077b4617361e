"""Results as tables, documents and figures."""
