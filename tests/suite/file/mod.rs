//! The file, through its writer and reader.

mod damage;
mod dictionaries;
mod generated;
mod golden;
mod nested;
mod options;
mod read;
mod references;
mod series;
mod singles;
mod write;
