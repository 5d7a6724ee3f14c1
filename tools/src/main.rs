//! The `en2` command.

fn main() -> std::process::ExitCode {
    en2::main()
}
