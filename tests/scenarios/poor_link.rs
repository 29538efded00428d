//! Patched gateways whose link loses, repeats or blocks media.
