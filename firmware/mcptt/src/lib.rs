//! The sans-IO control core: the MCPTT procedures of TS 24.379.
