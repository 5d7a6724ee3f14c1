//! The diagnose tests.
