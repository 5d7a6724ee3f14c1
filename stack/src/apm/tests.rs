//! The messages, byte for byte.
