fn main() -> std::process::ExitCode {
    talkgate::cli::main()
}
