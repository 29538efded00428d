//! The simulator, and the end-to-end and interoperability tests.
