//! The file through which the gateway feeds the ГИД train graph.
