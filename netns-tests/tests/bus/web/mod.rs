//! The web tests.
