mod root {
    use talkgate::{Gateway, Problem, Server, Site, Stop, Tls, cli, control, edit};

    use crate::prelude::*;

    signature!([A: FnOnce(pipeline::Config) -> Result<(pipeline::FastPath, pipeline::CoreEnd), pipeline::StartError>]
        Gateway::open:
        fn(Site, A) -> anyhow::Result<Gateway>);
    signature!([A: Future<Output = ()>] Gateway::serve: fn(Gateway, A) -> _);
    signature!([A: Future<Output = Stop>] Gateway::serve_until: fn(Gateway, A) -> _);
    typed_fields!(Problem { file: String, line: Option<usize>, cause: String, suggestion: Option<String> });
    typed_fields!(Server { flow: sip::Flow, domain: String });
    typed_fields!(Site { core: mcptt::config::Config, fast_path: pipeline::Config, state_dir: PathBuf,
        control_socket: PathBuf, max_tcp_connections: usize, servers: Vec<Server>, tls: Option<Tls>,
        metrics: Option<SocketAddr>, notes: Vec<Problem>, fallback: Option<String> });
    signature!(Site::load: fn(&Path) -> Result<Site, Problem>);
    signature!(Site::parse: fn(&Path, &[u8]) -> Result<Site, Problem>);
    signature!(Site::control_socket: fn(&Path) -> Result<PathBuf, Problem>);
    signature!(Site::network: fn(&Path) -> Result<(pipeline::Config, pipeline::DpdkConfig), Problem>);
    variants!(Stop: EndCalls KeepCalls);
    typed_fields!(Tls { port: u16 });
}

mod cli {
    use talkgate::cli::main;

    use crate::prelude::*;

    signature!(main: fn() -> ExitCode);
}

mod control {
    use talkgate::control::{
        AccessTime, Alarm, Applied, NotRunning, Peer, Request, SiteRequest, Standing, Status, ask, watch,
    };

    use crate::prelude::*;

    typed_fields!(AccessTime { access: mcptt::status::Access, count: usize, p50_ms: Option<f64>, p95_ms: Option<f64>,
    p99_ms: Option<f64>, max_ms: Option<f64>, kpi: String, limit_ms: u32, limit_percent: u32, is_met: Option<bool>
    });
    typed_fields!(Alarm { kind: String, text: String });
    typed_fields!(Applied { users: usize, groups: usize, restart_for: Option<String>, confirm_within_s: Option<u64>,
        notes: Vec<String> });
    typed_fields!(Peer { core: mcptt::status::Peer, connection_error: Option<String> });
    variants!(Request: Status Users { user: Option<String> } Groups Calls Why { user: Option<String> }
        Standing { user: String } AccessTimes Locate { user: String } StopListening { user: String } Ladders
        Ladder { call: String } Capture { 0: talkgate::control::watch::Filter } Metrics Peers Patches
        Patch { groups: Vec<String>, id: Option<String> } Unpatch { name: String } HangUp { name: String }
        Revoke { name: String } SetDisabled { user: String, disabled: bool } Site { 0: SiteRequest });
    variants!(SiteRequest: Reload BeginTrial { confirm_within_ms: Option<u64> } Apply Confirm RollBack);
    typed_fields!(Standing { user: String, registered: bool, authorised: bool, affiliated: Vec<String>, reachable: bool,
        findings: Vec<String> });
    typed_fields!(Status { version: String, pid: u32, run: u64, uptime_s: u64, domain: String, address: String,
        driver: String, core: mcptt::status::Summary, congested: bool, alarms: Vec<Alarm>, tcp_connections: usize,
        peers_down: Vec<String>, peers_unknown: Vec<String>, fast_path: BTreeMap<String, u64>,
        fast_path_cores: Vec<BTreeMap<String, u64>>, mbufs_in_use: Option<usize>, mbufs_total: Option<usize>,
        stages: Vec<talkgate::control::watch::Stage> });
    signature!([T: DeserializeOwned] ask: fn(&Path, &Request) -> anyhow::Result<T>);
}

mod control_watch {
    use talkgate::control::watch::{Call, Filter, Kept, Kind, Ladder, Leg, Rung, Stage};

    typed_fields!(Call { core: mcptt::status::Call, id: String, legs: Vec<Leg> });
    typed_fields!(Filter { user: Option<String>, call: Option<String>, kinds: Vec<Kind> });
    typed_fields!(Kept { id: String, group: Option<String>, parties: Vec<String>, running: bool, quiet_s: u64,
        messages: usize, left_out: u64 });
    variants!(Kind: Sip Floor Voice);
    typed_fields!(Ladder { call: Kept, rungs: Vec<Rung> });
    typed_fields!(Leg { party: String, packets: u32, lost: i32, loss_percent: f64, jitter_ms: f64 });
    typed_fields!(Rung { serial: u64, time_s: f64, party: String, outgoing: bool, kind: Kind, flow: Option<String>,
        summary: String, text: String });
    typed_fields!(Stage { name: String, packets: u64, drops: u64, cycles: u64 });
}

mod edit {
    use talkgate::edit::{Lock, write_atomically};

    use crate::prelude::*;

    signature!(Lock::take: fn(&Path) -> anyhow::Result<Lock>);
    signature!(write_atomically: fn(&Path, &[u8]) -> anyhow::Result<()>);
}
