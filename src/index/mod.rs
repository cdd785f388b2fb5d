//! The Camel value index.
