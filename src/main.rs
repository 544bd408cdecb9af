//! The `psmcfs` command.

fn main() -> std::process::ExitCode {
    psmcfs::cli::main()
}
