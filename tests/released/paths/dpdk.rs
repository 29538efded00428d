mod root {
    use dpdk::{Eal, Error, FRAME_ROOM, Port, RECEIVE_BURST, Receiver, Transmitter, Workers, kernel};

    use crate::prelude::*;

    methods!(Eal: init with_cores);
    methods!(Port: open_for_cores mac finishes_checksums buffers link_is_up is_fed_by_kernel shared_interface);
    signature!([const N: usize] Port::open::<N>:
        fn(Eal, bool) -> Result<(Arc<Port>, ([Receiver; N], [Transmitter; N])), Error>);
    methods!(Receiver: receive);
    methods!(Transmitter: frame offload_checksum flush return_buffers);
    methods!(Workers: new);
    signature!([A: FnOnce() + Send + 'static] Workers::launch: fn(&mut Workers, A) -> Result<(), Error>);
}

mod kernel {
    use dpdk::kernel::{SharedInterface, Tap, interface_exists, interface_with_address};

    use crate::prelude::*;

    methods!(SharedInterface: take clear_arrivals complete);
    methods!(Tap: create try_clone add_address add_default_route send receive);
    signature!([A: Fn(&str, IpAddr) -> bool] interface_with_address: fn(A) -> Option<String>);
}
