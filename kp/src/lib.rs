//! The КП: a railway station's controlled point.
