//! SQL over Floe tables.

mod differential;
mod logic;
mod pushdown;
mod stores;
