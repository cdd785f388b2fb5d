//! The `floe` command.

/// The system allocator returns freed batches to the OS at once, so a scan spends a third of its time in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    floe::cli::main(std::env::args_os()).into()
}
