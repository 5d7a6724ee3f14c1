//! The ship tests.
