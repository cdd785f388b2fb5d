//! The `floe` command.

/// The system's allocator gives freed batches back at once, and a scan then spends a third of its time in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    floe::cli::main(std::env::args_os()).into()
}
