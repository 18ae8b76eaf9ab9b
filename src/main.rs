fn main() -> std::process::ExitCode {
    signfleet::main()
}
