mod root {
    use pipeline::{
        Config, CoreEnd, Counters, Datagram, DpdkConfig, Driver, FastPath, Full, InMemory, InMemoryPort, MAX_CORES,
        Mirror, Mirrored, Occupancy, Outcome, Reception, StageLoad, StartError, Tally, bench, control, ring, start,
    };

    use crate::prelude::*;

    typed_fields!(Config { address: IpAddr, sip_port: u16, ports: pipeline::control::PortPlan, driver: Driver });
    signature!(CoreEnd::send: fn(&mut CoreEnd, pipeline::control::Command) -> Result<(), Full>);
    signature!(CoreEnd::recv: fn(&mut CoreEnd) -> Option<pipeline::control::Event>);
    signature!(CoreEnd::backlog: fn(&CoreEnd) -> Option<pipeline::control::Backlog>);
    signature!(CoreEnd::floor_arrival: fn(&CoreEnd) -> Option<Instant>);
    signature!(Counters::outcome: fn(&Counters, Outcome) -> u64);
    signature!(Counters::tally: fn(&Counters, Tally) -> u64);
    signature!(Counters::received: fn(&Counters) -> u64);
    signature!(['a] Counters::iter: fn(&'a Counters) -> _);
    fields!(Datagram: from_port to payload);
    fields!(DpdkConfig: eal prefix_len router vlan tap mtu cores);
    methods!(DpdkConfig: new);
    variants!(Driver: Socket Dpdk { 0 });
    signature!(FastPath::counters: fn(&FastPath) -> Counters);
    signature!(FastPath::counters_by_core: fn(&FastPath) -> Vec<Counters>);
    signature!(['a] FastPath::stages: fn(&'a FastPath) -> _);
    signature!(FastPath::receptions: fn(&FastPath) -> Vec<Reception>);
    signature!(FastPath::mirror: fn(&FastPath) -> Arc<Mirror>);
    signature!(FastPath::heartbeats: fn(&FastPath) -> Vec<u64>);
    signature!(FastPath::buffers: fn(&FastPath) -> Option<(usize, usize)>);
    signature!(FastPath::link_is_up: fn(&FastPath) -> Option<bool>);
    signature!(FastPath::is_running: fn(&FastPath) -> bool);
    signature!(FastPath::stop: fn(FastPath) -> Counters);
    fields!(Full: 0);
    methods!(InMemory: new take_port_of apply receive next_deadline tick poll_datagram poll_event backlog occupancy
        receptions counters);
    methods!(InMemoryPort: new apply receive send_from_kernel take_sent);
    methods!(Mirror: open close choose dropped note_dropped);
    signature!([A: FnMut(Mirrored, &[u8])] Mirror::drain: fn(&Mirror, A));
    fields!(Mirrored: at channels port remote outgoing);
    fields!(Occupancy: legs calls buffers);
    variants!(Outcome: VoiceForwarded VoiceBuffered RtcpForwarded RtcpAbsorbed MediaKeepAlive StunAnswered StunToCore
        FloorToCore PrioritySipToCore SipToCore ToKernel FragmentHeld HandedOver HandoverQueueFull GateClosed NoListener
        WrongPayloadType WrongSource PortClosed MediaTooLong BadRtp BadRtcp BadFloor BadStun NotSip FloorTooFast
        FloorQueueFull StunTooFast StunQueueFull PrioritySipQueueFull SipQueueFull StrangerTooFast StrangerQueueFull
        NotForUs BadFrame BadChecksum FrameTooLong BadFragment FragmentOverlap DuplicateFragment KernelTooFast
        KernelUnreachable);
    methods!(Outcome: ALL name);
    fields!(Reception: leg packets lost jitter);
    methods!(Reception: loss);
    fields!(StageLoad: name packets drops cycles);
    variants!(StartError: PortTaken { 0: SocketAddr } AddressNotLocal { 0: IpAddr } PortForbidden { 0: u16 }
        BuiltWithoutDpdk BadSetting { 0: String } NoSuchInterface { 0: String }
        AddressInUse { address: IpAddr, interface: String } TapForbidden { 0: String } TapExists { 0: String }
        Dpdk { 0: String } System { action: &'static str, cause: io::Error });
    variants!(Tally: Sent FromKernel SendFailed NoRoute Unresolved NeighbourQueries ReassemblyAbandoned RepackFailed
        ProtectionMismatch BufferShortage BufferOverflow Relayed RelayFailed AddressMoved LegPortTaken LegSocketFailed
        SourceShortage CommandIgnored);
    methods!(Tally: ALL name);
    signature!(start: fn(Config) -> Result<(FastPath, CoreEnd), StartError>);
}

mod bench {
    use pipeline::bench::{
        Call, Ends, FanoutReport, Heard, Kind, Leg, Link, Mix, Run, Target, Totals, Traffic, fanout, fanout_on_cores,
        generate, open_calls,
    };

    use crate::prelude::*;

    fields!(Call: talker listeners);
    methods!(Call: legs);
    fields!(Ends: handset gateway);
    fields!(FanoutReport: listeners frame_bytes seconds rx_packets tx_packets tx_failed rx_pps tx_pps);
    fields!(Heard: frames voice wrong_voice disordered_voice floor sip);
    variants!(Kind: Voice Muted Floor Sip Junk Fragments Closed);
    methods!(Kind: ALL name);
    fields!(Leg: audio floor payload_type packing audio_ssrc floor_ssrc);
    fields!(Link: own_mac gateway_mac vlan);
    methods!(Mix: weights);
    fields!(Run: eal vlan gateway_mac mix rate window duration);
    fields!(Target: gateway domain calls from sources);
    methods!(Target: stranger closed_ports);
    fields!(Totals: elapsed sent refused datagrams voice_expected heard delays);
    methods!(Traffic: new);
    signature!([A: FnMut(&[u8])] Traffic::next: fn(&mut Traffic, Duration, A));
    signature!([A: FnMut(&Totals)] generate: fn(Target, &Run, A) -> Result<Totals, pipeline::StartError>);
}

mod control {
    use pipeline::control::{
        Backlog, CallId, Command, Event, Format, LegConfig, LegId, MAX_LEGS, MAX_SOURCES, MAX_STUN_LEN, PortPlan,
        Standing, Stream, VOICE_NOTICE_INTERVAL,
    };

    fields!(Backlog: since crowded);
    fields!(CallId: 0);
    variants!(Command: SendSip { to, message } SendFloor { leg, packet } OpenLeg { leg, config }
        Attach { leg, call, catch_up } Detach { leg } SendStun { leg, stream, to, packet }
        Nominate { leg, stream, address } SetGate { leg, open } Buffer { call, on } CloseLeg { leg }
        Know { source, standing } Forget { source });
    variants!(Event: Floor { leg, message } CallControl { leg, reason } Stun { leg, stream, from, packet } Voice { leg }
        Sip { from, message } PortTaken { leg });
    variants!(Format: AmrWb { payload_type, packing } Protected);
    fields!(LegConfig: rtp rtcp floor signalling format listens);
    fields!(LegId: 0);
    methods!(PortPlan: PORTS_PER_LEG new legs port locate);
    variants!(Standing: Handset Server);
    variants!(Stream: Rtp Rtcp Floor);
}

mod ring {
    use pipeline::ring::{Delivery, FarEnd, start};

    use crate::prelude::*;

    fields!(Delivery: from to payload);
    methods!(FarEnd: macs queue_frame flush send recv);
    signature!([A: Fn(IpAddr) -> bool + Send + 'static] FarEnd::attach:
        fn(&[String], IpAddr, IpAddr, A) -> Result<FarEnd, pipeline::StartError>);
    signature!([A: FnMut(&[u8]) + Send + 'static] start:
        fn(IpAddr, u16, pipeline::control::PortPlan, A)
            -> Result<(pipeline::FastPath, pipeline::CoreEnd, FarEnd), pipeline::StartError>);
}
