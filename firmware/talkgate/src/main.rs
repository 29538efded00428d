/// The control core spends a fifth of its time in the system's allocator. The fast path allocates nothing.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    talkgate::cli::main()
}
