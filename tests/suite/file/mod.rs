//! The file, through its writer and reader.

mod damage;
mod golden;
mod read;
mod write;
