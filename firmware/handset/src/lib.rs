//! A soft MCPTT client.
